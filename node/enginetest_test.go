package node_test

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/dolthub/go-mysql-server/enginetest/queries"
	"github.com/dolthub/go-mysql-server/enginetest/scriptgen/setup"
	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/shoaldb/shoal/node/nodetest"
)

// An engineCase is one query or script of go-mysql-server's enginetest.
type engineCase struct {
	name  string
	setup []string
	steps []queries.ScriptTestAssertion
	// undone is set if rolling back restores the suite's tables.
	undone bool
}

type engineSuite struct {
	name   string
	tables [][]setup.SetupScript
	cases  []engineCase
}

func isMySQL(dialect string) bool { return dialect == "" || dialect == "mysql" }

func reads(lists ...[]queries.QueryTest) (cases []engineCase) {
	for _, q := range slices.Concat(lists...) {
		if !q.Skip && isMySQL(q.Dialect) && q.Bindings == nil {
			step := queries.ScriptTestAssertion{Query: q.Query, Expected: append([]gms.Row{}, q.Expected...), ExpectedErr: q.ExpectedErr, ExpectedErrStr: q.ExpectedErrStr}
			cases = append(cases, engineCase{name: q.Query, steps: []queries.ScriptTestAssertion{step}, undone: true})
		}
	}
	return cases
}

func writes(lists ...[]queries.WriteQueryTest) (cases []engineCase) {
	for _, q := range slices.Concat(lists...) {
		if !q.Skip && isMySQL(q.Dialect) && q.Bindings == nil {
			cases = append(cases, engineCase{name: q.WriteQuery, undone: !strings.Contains(q.WriteQuery, "auto_increment"), steps: []queries.ScriptTestAssertion{
				{Query: q.WriteQuery, Expected: q.ExpectedWriteResult}, {Query: q.SelectQuery, Expected: append([]gms.Row{}, q.ExpectedSelect...)},
			}})
		}
	}
	return cases
}

func refusals(lists ...[]queries.GenericErrorQueryTest) (cases []engineCase) {
	for _, q := range slices.Concat(lists...) {
		cases = append(cases, engineCase{name: q.Query, undone: true, steps: []queries.ScriptTestAssertion{{Query: q.Query, ExpectedErrStr: "any"}}})
	}
	return cases
}

func scripts(lists ...[]queries.ScriptTest) (cases []engineCase) {
	for _, s := range slices.Concat(lists...) {
		if len(s.Assertions) == 0 {
			s.Assertions = []queries.ScriptTestAssertion{{Query: s.Query, Expected: s.Expected, ExpectedErr: s.ExpectedErr}}
		}
		if !s.Skip && isMySQL(s.Dialect) {
			cases = append(cases, engineCase{name: cmp.Or(s.Name, s.Assertions[0].Query), setup: s.SetUpScript, steps: s.Assertions})
		}
	}
	return cases
}

func engineSuites() []engineSuite {
	with := func(tables ...[]setup.SetupScript) [][]setup.SetupScript { return tables }
	inserted := with(setup.MytableData, setup.Mytable_del_idxData, setup.KeylessData, setup.Keyless_idxData, setup.NiltableData,
		setup.TypestableData, setup.EmptytableData, setup.AutoincrementData, setup.OthertableData, setup.Othertable_del_idxData)
	updated := with(setup.MytableData, setup.Mytable_del_idxData, setup.FloattableData, setup.NiltableData, setup.TypestableData,
		setup.Pk_tablesData, setup.OthertableData, setup.TabletestData)
	joined := with(setup.MytableData, setup.Pk_tablesData, setup.OthertableData, setup.NiltableData, setup.XyData, setup.FooData, setup.EmptytableData, setup.Comp_index_tablesData)
	return []engineSuite{
		{"queries", setup.SimpleSetup[1:], reads(queries.QueryTests, queries.FunctionQueryTests, queries.KeylessQueries, queries.DateParseQueries)},
		{"joins", joined, reads(queries.JoinQueryTests, queries.JSONTableQueryTests, queries.ComplexIndexQueries)},
		{"nulls", with(setup.Null_rangesData), reads(queries.NullRangeTests)},
		{"insert", inserted, slices.Concat(writes(queries.InsertQueries, queries.ReplaceQueries), refusals(queries.InsertErrorTests, queries.ReplaceErrorTests))},
		{"update", updated, slices.Concat(writes(queries.UpdateWriteQueryTests, queries.UpdateIgnoreTests), refusals(queries.GenericUpdateErrorTests))},
		{"delete", with(setup.MytableData, setup.TabletestData), writes(queries.DeleteTests, queries.DeleteJoinTests)},
		{"dml-scripts", nil, scripts(queries.InsertScripts, queries.InsertDuplicateKeyKeyless, queries.InsertErrorScripts, queries.InsertIgnoreScripts,
			queries.IgnoreWithDuplicateUniqueKeyKeylessScripts, queries.UpdateScriptTests, queries.UpdateIgnoreScripts, queries.UpdateErrorScripts)},
		{"query-scripts", nil, scripts(queries.JoinScriptTests, queries.LateralJoinScriptTests, queries.OrderByGroupByScriptTests,
			queries.DerivedTableOuterScopeVisibilityQueries, queries.SQLLogicJoinTests, queries.SQLLogicSubqueryTests, queries.JSONTableScriptTests,
			queries.WindowFunctionsScriptTests, queries.WindowRowFramesScriptTests, queries.WindowRangeFramesScriptTests, queries.NamedWindowsScriptTests)},
		{"scripts", nil, scripts(queries.ScriptTests, queries.JsonScripts)},
	}
}

// load makes database mydb anew, under the collation that the suites assume.
func (s engineSuite) load(c nodetest.Conn) {
	for name := range strings.SplitSeq(c.Run("SHOW DATABASES"), "; ") {
		if name != "test" && name != "oceanbase" && name != "information_schema" {
			c.Run("DROP DATABASE `" + name + "`")
		}
	}
	c.Run("CREATE DATABASE mydb COLLATE utf8mb4_0900_bin")
	c.Run("USE mydb")
	for _, script := range slices.Concat(s.tables...) {
		for _, statement := range script {
			if _, err := c.Rows(statement); err != nil && nodetest.Errno(err) != 1235 && !strings.Contains(statement, "comp_vector") { // the cases that need it fail
				c.T.Errorf("%s: %v", statement, err)
			}
		}
	}
}

func (e engineCase) run(c nodetest.Conn) (differences []string) {
	for _, statement := range e.setup {
		if _, err := c.Rows(statement); err != nil {
			return []string{fmt.Sprintf("%s\n\t%v", oneLine(statement, 300), err)}
		}
	}
	for _, step := range e.steps {
		if step.Skip || !isMySQL(step.Dialect) || step.Bindings != nil {
			continue
		}
		if difference := judge(c, step); difference != "" {
			differences = append(differences, oneLine(step.Query, 300)+"\n\t"+oneLine(difference, 500))
		}
	}
	return differences
}

func oneLine(text string, length int) string {
	return strings.TrimSpace(fmt.Sprintf("%.*s", length, strings.Join(strings.Fields(text), " ")))
}

// TestEnginetest runs go-mysql-server's query and DML suites over the MySQL protocol. The
// cases that differ must be exactly those in testdata/enginetest.skipped, which says why.
func TestEnginetest(t *testing.T) {
	t.Parallel()
	list, err := os.ReadFile("testdata/enginetest.skipped")
	if err != nil {
		t.Fatal(err)
	}
	cluster := nodetest.Start(t, "z1")
	cluster.Tenant("suite", "")
	for _, suite := range engineSuites() {
		t.Run(suite.name, func(t *testing.T) {
			var c nodetest.Conn
			differing, stale := map[string][]string{}, true
			for _, e := range suite.cases {
				if stale {
					c = nodetest.Connect(t, cluster.Nodes[0].MySQLAddr, "suite")
					c.Run("SET collation_connection = utf8mb4_0900_bin")
					suite.load(c)
				}
				if stale = !e.undone; e.undone {
					c.Run("BEGIN")
				}
				id := strings.TrimSpace(suite.name + ": " + oneLine(e.name, 140))
				differing[id] = append(differing[id], e.run(c)...)
				if c.Run("ROLLBACK"); stale {
					_ = c.Close()
				}
			}
			skipped := 0
			for id, differences := range differing {
				switch listed := strings.Contains(string(list), "\n"+id+"\n"); {
				case len(differences) > 0 && !listed:
					t.Errorf("%s\n%s", id, strings.Join(differences, "\n"))
				case len(differences) == 0 && listed:
					t.Errorf("this case passes, so take it off the list: %s", id)
				case listed:
					skipped++
				}
			}
			t.Logf("%d cases, %d of them skipped", len(suite.cases), skipped)
		})
	}
}
