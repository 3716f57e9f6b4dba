package grammar

// A TableName names a table or a trigger. Database is empty for the session's.
type TableName struct {
	Database string `parser:"(@(Word|Quoted) '.')?"`
	Name     string `parser:"@(Word|Quoted)"`
}

// CreateTable is CREATE TABLE, with either Like or Elements.
type CreateTable struct {
	IfNotExists  bool           `parser:"'CREATE' 'TABLE' @('IF' 'NOT' 'EXISTS')?"`
	Table        TableName      `parser:"@@"`
	Like         *TableName     `parser:"( 'LIKE' @@ | '(' 'LIKE' @@ ')'"`
	Elements     []TableElement `parser:"| '(' @@ (',' @@)* ')'"`
	Options      []Option       `parser:"(@@ (','? @@)*)?"`
	Partitioning *Partitioning  `parser:"('PARTITION' 'BY' @@)? )"`
}

// DropTable is DROP TABLE.
type DropTable struct {
	IfExists bool        `parser:"'DROP' ('TABLE'|'TABLES') @('IF' 'EXISTS')?"`
	Tables   []TableName `parser:"@@ (',' @@)* ('RESTRICT'|'CASCADE')?"`
}

// TruncateTable is TRUNCATE TABLE.
type TruncateTable struct {
	Table TableName `parser:"'TRUNCATE' 'TABLE'? @@"`
}

// RenameTable is RENAME TABLE. Its renames apply in order.
type RenameTable struct {
	Renames []Rename `parser:"'RENAME' ('TABLE'|'TABLES') @@ (',' @@)*"`
}

// A Rename is one pair of RENAME TABLE.
type Rename struct {
	From TableName `parser:"@@"`
	To   TableName `parser:"'TO' @@"`
}

// CreateIndex is CREATE INDEX.
type CreateIndex struct {
	Unique      bool          `parser:"'CREATE' @'UNIQUE'? 'INDEX'"`
	IfNotExists bool          `parser:"@('IF' 'NOT' 'EXISTS')?"`
	Name        string        `parser:"@(Word|Quoted)"`
	Using       Keyword       `parser:"('USING' @('BTREE'|'HASH'))?"`
	Table       TableName     `parser:"'ON' @@"`
	Parts       []KeyPart     `parser:"'(' @@ (',' @@)* ')'"`
	Options     []IndexOption `parser:"@@*"`
	Hints       []Option      `parser:"@@*"`
}

// DropIndex is DROP INDEX.
type DropIndex struct {
	IfExists bool      `parser:"'DROP' 'INDEX' @('IF' 'EXISTS')?"`
	Name     string    `parser:"@(Word|Quoted)"`
	Table    TableName `parser:"'ON' @@"`
	Hints    []Option  `parser:"@@*"`
}

// CreateTrigger is CREATE TRIGGER.
type CreateTrigger struct {
	Definer     *Definer  `parser:"'CREATE' ('DEFINER' '=' @@)? 'TRIGGER'"`
	IfNotExists bool      `parser:"@('IF' 'NOT' 'EXISTS')?"`
	Trigger     TableName `parser:"@@"`
	Timing      Keyword   `parser:"@('BEFORE'|'AFTER')"`
	Event       Keyword   `parser:"@('INSERT'|'UPDATE'|'DELETE')"`
	Table       TableName `parser:"'ON' @@ 'FOR' 'EACH' 'ROW'"`
	// Order, if set, places the trigger next to the trigger Other.
	Order Keyword `parser:"(@('FOLLOWS'|'PRECEDES')"`
	Other string  `parser:"@(Word|Quoted|String))?"`
	Body  Body    `parser:"@@"`
}

// A Definer is the account that a dump names as a trigger's owner.
type Definer struct {
	User string `parser:"@(Word|Quoted|String) ('(' ')')?"`
	Host string `parser:"('@' @(Word|Quoted|String))?"`
}

// DropTrigger is DROP TRIGGER.
type DropTrigger struct {
	IfExists bool      `parser:"'DROP' 'TRIGGER' @('IF' 'EXISTS')?"`
	Trigger  TableName `parser:"@@"`
}

// An Option is an option of a table, a partition or a database. Every spelling of
// CHARACTER SET has the name CHARSET. NULL is the empty value.
type Option struct {
	Name  Keyword `parser:"'DEFAULT'? @('CHARACTER' 'SET'|'CHAR' 'SET'|'CHARSET'|'COLLATE'|'COMMENT'|'COMPRESSION'|'AUTO_INCREMENT'|'TABLEGROUP'|'DUPLICATE_SCOPE'|'PROGRESSIVE_MERGE_NUM'|'AUTO_INCREMENT_MODE'|'ROW_FORMAT'|'REPLICA_NUM'|'BLOCK_SIZE'|'USE_BLOOM_FILTER'|'TABLET_SIZE'|'PCTFREE'|'ENGINE'|'STORAGE' 'ENGINE'|'KEY_BLOCK_SIZE'|'AVG_ROW_LENGTH'|'MAX_ROWS'|'MIN_ROWS'|'PACK_KEYS'|'CHECKSUM'|'PAGE_CHECKSUM'|'TRANSACTIONAL'|'DELAY_KEY_WRITE'|'STATS_PERSISTENT'|'STATS_AUTO_RECALC'|'STATS_SAMPLE_PAGES'|'ALGORITHM'|'LOCK')"`
	Value string  `parser:"'='? ('NULL' | @(Word|Quoted|String|Integer|'DEFAULT'))"`
}

func (*CreateTable) statement()   {}
func (*DropTable) statement()     {}
func (*TruncateTable) statement() {}
func (*RenameTable) statement()   {}
func (*CreateIndex) statement()   {}
func (*DropIndex) statement()     {}
func (*CreateTrigger) statement() {}
func (*DropTrigger) statement()   {}
