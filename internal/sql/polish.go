package sql

import (
	"math"
	"regexp"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

var (
	collationSuffix = regexp.MustCompile(`( CHARACTER SET \w+)?(?: COLLATE (\w+))?$`)
	quotedText      = regexp.MustCompile(`(?s)^'(.*)'$`)
)

// polish changes, in place, the values of a result that clients would not understand.
func (st *statement) polish(row []any) {
	show, describes := st.tree.(*ast.Show)
	if describes && strings.EqualFold(show.Type, "variables") {
		if value, own := st.session.engine.fact(textOf(row[0])); own {
			row[1] = value
		}
	}
	for i, v := range row {
		switch v := v.(type) {
		case float64:
			if math.IsInf(v, 0) || math.IsNaN(v) {
				row[i] = nil
			}
		case string:
			// SHOW COLUMNS has a bare type, the true collation, and a default's value rather than its literal.
			if name := st.result.Columns[i].Name; describes && name == "Type" {
				suffix := collationSuffix.FindStringSubmatch(v)
				if row[i] = strings.TrimSuffix(v, suffix[0]); suffix[2] != "" && i+1 < len(row) && st.result.Columns[i+1].Name == "Collation" {
					row[i+1] = suffix[2]
				}
			} else if describes && name == "Default" && quotedText.MatchString(v) {
				row[i] = strings.ReplaceAll(v[1:len(v)-1], "''", "'")
			}
		}
	}
}
