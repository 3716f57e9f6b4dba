-- A small shop, for the dump tests. Tables sort before their parents.
CREATE TABLE users (
  id INT UNSIGNED NOT NULL AUTO_INCREMENT PRIMARY KEY,
  email VARCHAR(100) NOT NULL UNIQUE,
  name VARCHAR(40) CHARACTER SET latin1 COMMENT 'as it''s shown',
  active BOOL NOT NULL DEFAULT TRUE,
  plan ENUM('free', 'paid') DEFAULT 'free',
  tags SET('a', 'b'),
  flags BIT(10) DEFAULT b'101',
  photo BLOB,
  prefs JSON,
  born DATE,
  joined TIMESTAMP(3) NOT NULL DEFAULT CURRENT_TIMESTAMP(3) ON UPDATE CURRENT_TIMESTAMP(3),
  KEY by_name (name(10))
) COMMENT 'people';
CREATE TABLE orders (
  id BIGINT PRIMARY KEY,
  user_id INT UNSIGNED NOT NULL,
  price DECIMAL(10, 2) NOT NULL CHECK (price >= 0),
  amount SMALLINT NOT NULL DEFAULT 1,
  total DECIMAL(12, 2) AS (price * amount) STORED,
  weight DOUBLE,
  note TEXT,
  CONSTRAINT buyer FOREIGN KEY (user_id) REFERENCES users (id) ON DELETE CASCADE
);
CREATE TABLE events (day DATE NOT NULL, at TIME(2), y YEAR, what VARCHAR(20))
  PARTITION BY RANGE (YEAR(day)) (PARTITION old VALUES LESS THAN (2020), PARTITION new VALUES LESS THAN MAXVALUE);
CREATE TABLE hashed (id INT PRIMARY KEY, raw VARBINARY(8)) PARTITION BY HASH (id) PARTITIONS 3;
DELIMITER //
CREATE TRIGGER ordered AFTER INSERT ON orders FOR EACH ROW BEGIN
  INSERT INTO events (day, what) VALUES ('2024-05-01', CONCAT('order ', NEW.id));
END //
DELIMITER ;
INSERT INTO users VALUES
  (1, 'a@example.com', 'Grüße', 1, 'paid', 'a,b', b'1000100111', x'00ff275c0a80', '{"k": [1, "é"]}', '1990-02-03', '2024-01-02 03:04:05.678'),
  (7, '鱼🐟@example.com', NULL, 0, NULL, '', NULL, '', NULL, NULL, '2001-01-01 00:00:00');
INSERT INTO orders (id, user_id, price, amount, weight, note) VALUES (1, 1, 9.99, 3, 1e-7, 'it''s; "two"\nlines \\ -- /* ? */'), (2, 7, 0, 1, NULL, '');
INSERT INTO events VALUES ('2019-12-31', '-10:00:00.25', 2019, NULL);
INSERT INTO hashed VALUES (1, x'c328'), (2, NULL), (-3, 'abc');
