package grammar

// AlterTable is ALTER TABLE.
type AlterTable struct {
	Table   TableName     `parser:"'ALTER' 'ONLINE'? 'TABLE' @@"`
	Clauses []AlterClause `parser:"@@ (','? @@)*"`
}

// An AlterClause is a pointer to one of the clause structs in this file.
type AlterClause interface{ clause() }

// A Position is FIRST or AFTER a column.
type Position struct {
	First bool   `parser:"@'FIRST'"`
	After string `parser:"| 'AFTER' @(Word|Quoted)"`
}

// AddColumns is ADD COLUMN.
type AddColumns struct {
	IfNotExists bool      `parser:"'ADD' 'COLUMN'? @('IF' 'NOT' 'EXISTS')?"`
	Columns     []Column  `parser:"( '(' @@ (',' @@)* ')' | @@"`
	Position    *Position `parser:"@@? )"`
}

// DropColumn is DROP COLUMN.
type DropColumn struct {
	IfExists bool   `parser:"'DROP' 'COLUMN'? @('IF' 'EXISTS')?"`
	Name     string `parser:"@(Word|Quoted) ('RESTRICT'|'CASCADE')?"`
}

// ChangeColumn is CHANGE COLUMN, or MODIFY COLUMN where From is nil.
type ChangeColumn struct {
	From     *string   `parser:"('MODIFY' 'COLUMN'? | 'CHANGE' 'COLUMN'? @(Word|Quoted))"`
	Column   Column    `parser:"@@"`
	Position *Position `parser:"@@?"`
}

// AlterDefault is ALTER COLUMN SET DEFAULT, or DROP DEFAULT where Default is empty.
type AlterDefault struct {
	Column  string `parser:"'ALTER' 'COLUMN'? @(Word|Quoted)"`
	Default Term   `parser:"('SET' 'DEFAULT' @@ | 'DROP' 'DEFAULT')"`
}

// RenameColumn is RENAME COLUMN.
type RenameColumn struct {
	From string `parser:"'RENAME' 'COLUMN' @(Word|Quoted)"`
	To   string `parser:"'TO' @(Word|Quoted)"`
}

// AddConstraint adds a key, a foreign key or a CHECK.
type AddConstraint struct {
	Constraint Constraint `parser:"'ADD' @@"`
}

// DropConstraint drops a key, a foreign key or a CHECK.
type DropConstraint struct {
	Primary  bool    `parser:"'DROP' ( @('PRIMARY' 'KEY')"`
	Kind     Keyword `parser:"| @('INDEX'|'KEY'|'FOREIGN' 'KEY'|'CHECK'|'CONSTRAINT')"`
	IfExists bool    `parser:"@('IF' 'EXISTS')?"`
	Name     string  `parser:"@(Word|Quoted) )"`
}

// AlterCheck turns a CHECK on or off.
type AlterCheck struct {
	Name        string `parser:"'ALTER' ('CHECK'|'CONSTRAINT') @(Word|Quoted)"`
	NotEnforced bool   `parser:"@'NOT'? 'ENFORCED'"`
}

// RenameIndex is RENAME INDEX.
type RenameIndex struct {
	From string `parser:"'RENAME' ('INDEX'|'KEY') @(Word|Quoted)"`
	To   string `parser:"'TO' @(Word|Quoted)"`
}

// RenameTo renames the table.
type RenameTo struct {
	Table TableName `parser:"'RENAME' ('TO'|'AS')? @@"`
}

// ConvertCharset is CONVERT TO CHARACTER SET.
type ConvertCharset struct {
	Charset   string `parser:"'CONVERT' 'TO' ('CHARACTER' 'SET'|'CHAR' 'SET'|'CHARSET') @(Word|Quoted|String)"`
	Collation string `parser:"('COLLATE' @(Word|Quoted|String))?"`
}

// SetOption sets a table option.
type SetOption struct {
	Option Option `parser:"'SET'? @@"`
}

// ToggleKeys is DISABLE KEYS or ENABLE KEYS, which dumps put around their rows.
type ToggleKeys struct {
	Action Keyword `parser:"@(('DISABLE'|'ENABLE') 'KEYS')"`
}

// Repartition is PARTITION BY.
type Repartition struct {
	Partitioning Partitioning `parser:"'PARTITION' 'BY' @@"`
}

// RemovePartitioning is REMOVE PARTITIONING.
type RemovePartitioning struct {
	Action Keyword `parser:"@('REMOVE' 'PARTITIONING')"`
}

// AddPartitions is ADD PARTITION, with definitions or with a count.
type AddPartitions struct {
	Partitions []Partition `parser:"'ADD' 'PARTITION' ( '(' @@ (',' @@)* ')'"`
	Count      int         `parser:"| 'PARTITIONS' @Integer )"`
}

// DiscardPartitions drops or truncates partitions or subpartitions.
type DiscardPartitions struct {
	Truncate bool     `parser:"('DROP' | @'TRUNCATE')"`
	Sub      bool     `parser:"('PARTITION' | @'SUBPARTITION')"`
	All      bool     `parser:"( @'ALL'"`
	Names    []string `parser:"| '(' @(Word|Quoted) (',' @(Word|Quoted))* ')' | @(Word|Quoted) (',' @(Word|Quoted) (?= ','|';'|'UPDATE'|EOF))* ) ('UPDATE' 'GLOBAL' 'INDEXES')?"`
}

func (*AlterTable) statement() {}

func (*AddColumns) clause()         {}
func (*DropColumn) clause()         {}
func (*ChangeColumn) clause()       {}
func (*AlterDefault) clause()       {}
func (*RenameColumn) clause()       {}
func (*AddConstraint) clause()      {}
func (*DropConstraint) clause()     {}
func (*AlterCheck) clause()         {}
func (*RenameIndex) clause()        {}
func (*RenameTo) clause()           {}
func (*ConvertCharset) clause()     {}
func (*SetOption) clause()          {}
func (*ToggleKeys) clause()         {}
func (*Repartition) clause()        {}
func (*RemovePartitioning) clause() {}
func (*AddPartitions) clause()      {}
func (*DiscardPartitions) clause()  {}
