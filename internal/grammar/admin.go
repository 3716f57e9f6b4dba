package grammar

// CreateDatabase is CREATE DATABASE.
type CreateDatabase struct {
	IfNotExists bool     `parser:"'CREATE' ('DATABASE'|'SCHEMA') @('IF' 'NOT' 'EXISTS')?"`
	Name        string   `parser:"@(Word|Quoted)"`
	Options     []Option `parser:"@@*"`
}

// AlterDatabase is ALTER DATABASE. Name is empty for the session's database.
type AlterDatabase struct {
	Name    string   `parser:"'ALTER' ('DATABASE'|'SCHEMA') ((?! 'CHARSET' '=') @(Word|Quoted))? 'SET'?"`
	Options []Option `parser:"@@ @@*"`
}

// DropDatabase is DROP DATABASE.
type DropDatabase struct {
	IfExists bool   `parser:"'DROP' ('DATABASE'|'SCHEMA') @('IF' 'EXISTS')?"`
	Name     string `parser:"@(Word|Quoted)"`
}

// CreateTableGroup is CREATE TABLEGROUP. Sharding is as written, or nil.
type CreateTableGroup struct {
	IfNotExists bool    `parser:"'CREATE' 'TABLEGROUP' @('IF' 'NOT' 'EXISTS')?"`
	Name        string  `parser:"@(Word|Quoted)"`
	Sharding    *string `parser:"('SHARDING' '='? @(String|Word))?"`
}

// AlterTableGroup is ALTER TABLEGROUP, with either Sharding or tables to Add.
type AlterTableGroup struct {
	Name     string      `parser:"'ALTER' 'TABLEGROUP' @(Word|Quoted)"`
	Sharding *string     `parser:"( 'SET'? 'SHARDING' '='? @(String|Word)"`
	Add      []TableName `parser:"| 'ADD' 'TABLE'? @@ (',' @@)* )"`
}

// DropTableGroup is DROP TABLEGROUP.
type DropTableGroup struct {
	IfExists bool   `parser:"'DROP' 'TABLEGROUP' @('IF' 'EXISTS')?"`
	Name     string `parser:"@(Word|Quoted)"`
}

// AlterTenant is ALTER TENANT.
type AlterTenant struct {
	Name    string         `parser:"'ALTER' 'TENANT' @(Word|Quoted|String) 'SET'?"`
	Options []TenantOption `parser:"@@ (','? @@)*"`
}

// A TenantOption sets PRIMARY_ZONE or LOCALITY.
type TenantOption struct {
	Name  Keyword `parser:"@('PRIMARY_ZONE'|'LOCALITY')"`
	Value string  `parser:"'='? @(Word|Quoted|String)"`
}

// AlterResourceTenant is ALTER RESOURCE TENANT.
type AlterResourceTenant struct {
	Name    string `parser:"'ALTER' 'RESOURCE' 'TENANT' @(Word|Quoted|String)"`
	UnitNum int    `parser:"'UNIT_NUM' '='? @Integer"`
}

// Freeze is ALTER SYSTEM MINOR FREEZE or MAJOR FREEZE. Its scopes narrow one another.
type Freeze struct {
	Major      bool     `parser:"'ALTER' 'SYSTEM' ('MINOR' | @'MAJOR') 'FREEZE'"`
	Tenants    []string `parser:"( 'TENANT' '='? '('? @(Word|Quoted|String) (',' @(Word|Quoted|String))* ')'?"`
	Zones      []string `parser:"| 'ZONE' '='? '('? @(Word|Quoted|String) (',' @(Word|Quoted|String))* ')'?"`
	Servers    []string `parser:"| 'SERVER' '='? '('? @(Word|Quoted|String) (',' @(Word|Quoted|String))* ')'?"`
	LogStreams []uint64 `parser:"| 'LS' '='? @Integer"`
	Tablets    []uint64 `parser:"| 'TABLET_ID' '='? @Integer"`
	// Partitions are written 'index%count@table_id'.
	Partitions []string `parser:"| 'ALTER'? 'PARTITION_ID' '='? @String )*"`
}

// ControlMerge is ALTER SYSTEM with SUSPEND MERGE, RESUME MERGE or CLEAR MERGE ERROR.
type ControlMerge struct {
	Action  Keyword  `parser:"'ALTER' 'SYSTEM' (@('SUSPEND'|'RESUME') 'MERGE' | @'CLEAR' 'MERGE' 'ERROR')"`
	Tenants []string `parser:"('TENANT' '='? @(Word|Quoted|String) (',' @(Word|Quoted|String))*)?"`
}

// TransferPartition is ALTER SYSTEM TRANSFER PARTITION.
type TransferPartition struct {
	TableID  uint64 `parser:"'ALTER' 'SYSTEM' 'TRANSFER' 'PARTITION' 'TABLE_ID' '='? @Integer ','?"`
	ObjectID uint64 `parser:"'OBJECT_ID' '='? @Integer"`
	LS       uint64 `parser:"'TO' 'LS' '='? @Integer"`
	Tenant   string `parser:"('TENANT' '='? @(Word|Quoted|String))?"`
}

// SetParameters is ALTER SYSTEM SET.
type SetParameters struct {
	Assignments []Assignment `parser:"'ALTER' 'SYSTEM' 'SET'? @@ (',' @@)*"`
	Tenants     []string     `parser:"('TENANT' '='? @(Word|Quoted|String) (',' @(Word|Quoted|String))*)?"`
}

// An Assignment gives a parameter a value, which is text whether or not it was quoted.
type Assignment struct {
	Name  string `parser:"@(Word|Quoted)"`
	Value string `parser:"'=' @(String | Word | 'ON' | '-'? (Integer|Fraction))"`
}

// BalanceCall is a CALL of a procedure in DBMS_BALANCE.
type BalanceCall struct {
	Procedure Keyword    `parser:"'CALL' 'DBMS_BALANCE' '.' @Word"`
	Args      []Argument `parser:"('(' (@@ (',' @@)*)? ')')?"`
}

// An Argument is NULL, or a text or a number in Value.
type Argument struct {
	Null  bool   `parser:"@'NULL'"`
	Value string `parser:"| @(String | '-'? (Integer|Fraction))"`
}

// ShowCreateTable is SHOW CREATE TABLE.
type ShowCreateTable struct {
	Table TableName `parser:"'SHOW' 'CREATE' 'TABLE' @@"`
}

// ShowParameters is SHOW PARAMETERS.
type ShowParameters struct {
	Like   *string `parser:"'SHOW' 'PARAMETERS' ('LIKE' @String)?"`
	Tenant string  `parser:"('TENANT' '='? @(Word|Quoted|String))?"`
}

// ShowTableGroups is SHOW TABLEGROUPS.
type ShowTableGroups struct {
	Like *string `parser:"'SHOW' 'TABLEGROUPS' ('LIKE' @String)?"`
}

func (*CreateDatabase) statement()      {}
func (*AlterDatabase) statement()       {}
func (*DropDatabase) statement()        {}
func (*CreateTableGroup) statement()    {}
func (*AlterTableGroup) statement()     {}
func (*DropTableGroup) statement()      {}
func (*AlterTenant) statement()         {}
func (*AlterResourceTenant) statement() {}
func (*Freeze) statement()              {}
func (*ControlMerge) statement()        {}
func (*TransferPartition) statement()   {}
func (*SetParameters) statement()       {}
func (*BalanceCall) statement()         {}
func (*ShowCreateTable) statement()     {}
func (*ShowParameters) statement()      {}
func (*ShowTableGroups) statement()     {}
