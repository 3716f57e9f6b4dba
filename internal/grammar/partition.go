package grammar

// A Partitioning is what follows PARTITION BY. Both counts may stand before or
// after the template, so each is a list; more than one entry is a mistake.
type Partitioning struct {
	By         Scheme         `parser:"@@"`
	Counts     []int          `parser:"( 'PARTITIONS' @Integer"`
	SubBy      []Scheme       `parser:"| 'SUBPARTITION' 'BY' @@"`
	SubCounts  []int          `parser:"| 'SUBPARTITIONS' @Integer"`
	Template   []Subpartition `parser:"| 'SUBPARTITION' 'TEMPLATE' '(' @@ (',' @@)* ')' )*"`
	Partitions []Partition    `parser:"('(' @@ (',' @@)* ')')?"`
}

// A Scheme is one level's method. One of its fields is set.
type Scheme struct {
	OnColumns *ColumnScheme `parser:"@@"`
	OnExpr    *ExprScheme   `parser:"| @@"`
}

// A ColumnScheme is KEY, RANGE COLUMNS or LIST COLUMNS. KEY() has no columns.
type ColumnScheme struct {
	Method  Keyword  `parser:"(@'KEY' | @('RANGE'|'LIST') 'COLUMNS')"`
	Columns []string `parser:"'(' (@(Word|Quoted) (',' @(Word|Quoted))*)? ')'"`
}

// An ExprScheme is HASH, RANGE or LIST of an expression.
type ExprScheme struct {
	Method Keyword `parser:"@('HASH'|'RANGE'|'LIST')"`
	Expr   Expr    `parser:"'(' @@ ')'"`
}

// A Partition is a partition's definition.
type Partition struct {
	Name    string         `parser:"'PARTITION' @(Word|Quoted)"`
	Values  *Values        `parser:"@@?"`
	Options []Option       `parser:"@@*"`
	Subs    []Subpartition `parser:"('(' @@ (',' @@)* ')')?"`
}

// A Subpartition is a subpartition's definition, in a partition or a template.
type Subpartition struct {
	Name    string   `parser:"'SUBPARTITION' @(Word|Quoted)"`
	Values  *Values  `parser:"@@?"`
	Options []Option `parser:"@@*"`
}

// Values says which rows a RANGE or LIST partition holds. A bound may be MAXVALUE.
type Values struct {
	Unbounded bool    `parser:"'VALUES' 'LESS' 'THAN' @'MAXVALUE'"`
	LessThan  []Expr  `parser:"| 'VALUES' 'LESS' 'THAN' '(' @@ (',' @@)* ')'"`
	Default   bool    `parser:"| @('DEFAULT' | 'VALUES' 'IN'? '(' 'DEFAULT' ')')"`
	In        []Tuple `parser:"| 'VALUES' 'IN'? '(' @@ (',' @@)* ')'"`
}

// A Tuple is one entry of VALUES IN: a value for each partitioning column.
type Tuple struct {
	Many []Expr `parser:"'(' @@ (',' @@)+ ')'"`
	One  Expr   `parser:"| @@"`
}

// Exprs lists the tuple's values.
func (t Tuple) Exprs() []Expr {
	if t.One != "" {
		return []Expr{t.One}
	}
	return t.Many
}
