package schema

// A Kind is a column type's SQL name in lower case.
type Kind string

// The kinds of column. BOOL is tinyint(1).
const (
	TinyInt    Kind = "tinyint"
	SmallInt   Kind = "smallint"
	MediumInt  Kind = "mediumint"
	Int        Kind = "int"
	BigInt     Kind = "bigint"
	Decimal    Kind = "decimal"
	Float      Kind = "float"
	Double     Kind = "double"
	Bit        Kind = "bit"
	Char       Kind = "char"
	VarChar    Kind = "varchar"
	TinyText   Kind = "tinytext"
	Text       Kind = "text"
	MediumText Kind = "mediumtext"
	LongText   Kind = "longtext"
	Binary     Kind = "binary"
	VarBinary  Kind = "varbinary"
	TinyBlob   Kind = "tinyblob"
	Blob       Kind = "blob"
	MediumBlob Kind = "mediumblob"
	LongBlob   Kind = "longblob"
	Date       Kind = "date"
	Time       Kind = "time"
	DateTime   Kind = "datetime"
	Timestamp  Kind = "timestamp"
	Year       Kind = "year"
	Enum       Kind = "enum"
	Set        Kind = "set"
	JSON       Kind = "json"
)

// A Collation is a MySQL collation name. It implies a character set.
type Collation string

// DefaultCollation applies where a table names none.
const DefaultCollation Collation = "utf8mb4_general_ci"

// A Type is a column's type.
type Type struct {
	Kind     Kind `json:"kind"`
	Unsigned bool `json:"unsigned,omitempty"`
	// Length is the characters or bytes of a string, the digits of a decimal, the
	// bits of a bit field, or 1 for a tinyint that was declared as a boolean.
	Length int `json:"length,omitempty"`
	// Scale is the fractional digits of a decimal or of a time.
	Scale     int       `json:"scale,omitempty"`
	Collation Collation `json:"collation,omitempty"`
	// Values are the members of an enum or a set.
	Values []string `json:"values,omitempty"`
}
