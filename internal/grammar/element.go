package grammar

// A TableElement is a constraint or a column.
type TableElement struct {
	Constraint *Constraint `parser:"@@"`
	Column     *Column     `parser:"| @@"`
}

// A Column is a column's definition.
type Column struct {
	Name       string      `parser:"@(Word|Quoted)"`
	Type       DataType    `parser:"@@"`
	Attributes []Attribute `parser:"@@*"`
}

// A DataType is a type as it was spelled. Name may be a synonym, or no type at all.
type DataType struct {
	Name     Keyword  `parser:"@('DOUBLE' 'PRECISION' | 'NATIONAL'? ('CHARACTER'|'CHAR') 'VARYING'? | 'NATIONAL' 'VARCHAR' | 'SET' | Word)"`
	Sizes    []int    `parser:"('(' ( @Integer (',' @Integer)?"`
	Values   []string `parser:"| @String (',' @String)* ) ')')?"`
	Unsigned bool     `parser:"(@'UNSIGNED' | 'SIGNED')?"`
	// Binary asks for the character set's binary collation.
	Binary    bool   `parser:"@'BINARY'?"`
	Charset   string `parser:"(('CHARACTER' 'SET'|'CHAR' 'SET'|'CHARSET') @(Word|Quoted|String))?"`
	Collation string `parser:"('COLLATE' @(Word|Quoted|String))?"`
}

// An Attribute is one clause after a column's type. One of its fields is set.
type Attribute struct {
	// Flag is NULL, NOT NULL, AUTO_INCREMENT, PRIMARY KEY, KEY, UNIQUE, UNIQUE KEY, VISIBLE or BINARY.
	Flag       Keyword      `parser:"@('NOT'? 'NULL' | 'AUTO_INCREMENT' | 'PRIMARY'? 'KEY' | 'UNIQUE' 'KEY'? | 'VISIBLE' | 'BINARY')"`
	Default    Term         `parser:"| 'DEFAULT' @@"`
	OnUpdate   Term         `parser:"| 'ON' 'UPDATE' @@"`
	Comment    *string      `parser:"| 'COMMENT' @String"`
	Collation  string       `parser:"| 'COLLATE' @(Word|Quoted|String)"`
	Generated  *Generated   `parser:"| @@"`
	References *References  `parser:"| @@"`
	Check      *ColumnCheck `parser:"| @@"`
}

// Generated makes a column a function of others.
type Generated struct {
	Expr   Expr `parser:"('GENERATED' 'ALWAYS')? 'AS' '(' @@ ')'"`
	Stored bool `parser:"(@('STORED'|'PERSISTENT') | 'VIRTUAL')?"`
}

// A ColumnCheck is a CHECK written in a column's definition.
type ColumnCheck struct {
	Name  string `parser:"('CONSTRAINT' @(Word|Quoted)?)?"`
	Check Check  `parser:"@@"`
}

// A Constraint is a key, a foreign key or a CHECK. Name is what followed CONSTRAINT.
type Constraint struct {
	Name       string      `parser:"('CONSTRAINT' @(Word|Quoted)?)?"`
	Key        *Key        `parser:"( @@"`
	ForeignKey *ForeignKey `parser:"| @@"`
	Check      *Check      `parser:"| @@ )"`
}

// A Key is a primary key or an index.
type Key struct {
	Primary     bool          `parser:"( @'PRIMARY' 'KEY'"`
	Unique      bool          `parser:"| @'UNIQUE' ('KEY'|'INDEX')? | 'KEY' | 'INDEX' )"`
	IfNotExists bool          `parser:"@('IF' 'NOT' 'EXISTS')?"`
	Name        string        `parser:"@(Word|Quoted)?"`
	Using       Keyword       `parser:"('USING' @('BTREE'|'HASH'))?"`
	Parts       []KeyPart     `parser:"'(' @@ (',' @@)* ')'"`
	Options     []IndexOption `parser:"@@*"`
}

// A KeyPart is a column of a key, a prefix of one, or an expression.
type KeyPart struct {
	Column     string `parser:"( @(Word|Quoted)"`
	Prefix     *int   `parser:"('(' @Integer ')')?"`
	Expr       Expr   `parser:"| '(' @@ ')' )"`
	Descending bool   `parser:"(@'DESC' | 'ASC')?"`
}

// An IndexOption is one clause after a key's columns. One of its fields is set.
type IndexOption struct {
	Scope        Keyword       `parser:"@('LOCAL'|'GLOBAL')"`
	Using        Keyword       `parser:"| 'USING' @('BTREE'|'HASH')"`
	Comment      *string       `parser:"| 'COMMENT' @String"`
	BlockSize    *int          `parser:"| ('BLOCK_SIZE'|'KEY_BLOCK_SIZE') '='? @Integer"`
	Visible      bool          `parser:"| @'VISIBLE'"`
	Partitioning *Partitioning `parser:"| 'PARTITION' 'BY' @@"`
}

// A ForeignKey is a FOREIGN KEY clause. Index names the index made for it, if one is needed.
type ForeignKey struct {
	Index      string     `parser:"'FOREIGN' 'KEY' @(Word|Quoted)?"`
	Columns    []string   `parser:"'(' @(Word|Quoted) (',' @(Word|Quoted))* ')'"`
	References References `parser:"@@"`
}

// References names a foreign key's parent, and what follows a change to a parent row.
type References struct {
	Table    TableName `parser:"'REFERENCES' @@"`
	Columns  []string  `parser:"'(' @(Word|Quoted) (',' @(Word|Quoted))* ')' ('MATCH' 'SIMPLE')?"`
	OnDelete Keyword   `parser:"( 'ON' 'DELETE' @('RESTRICT'|'CASCADE'|'SET' 'NULL'|'SET' 'DEFAULT'|'NO' 'ACTION')"`
	OnUpdate Keyword   `parser:"| 'ON' 'UPDATE' @('RESTRICT'|'CASCADE'|'SET' 'NULL'|'SET' 'DEFAULT'|'NO' 'ACTION') )*"`
}

// A Check is a CHECK clause.
type Check struct {
	Expr        Expr `parser:"'CHECK' '(' @@ ')'"`
	NotEnforced bool `parser:"(@('NOT' 'ENFORCED') | 'ENFORCED')?"`
}
