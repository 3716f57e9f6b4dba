package define

import (
	"fmt"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/schema"
)

func (d *draft) addCheck(name string, check *grammar.Check) error {
	t := d.Table
	for n := 1; name == ""; n++ {
		if free := suffixed(t.Name, fmt.Sprintf("_chk_%d", n)); !d.constraintNameTaken(free) {
			name = free
		}
	}
	if named(t.Checks, name, checkName) >= 0 {
		return refuse(3822, "duplicate_constraint", "table %s already has a CHECK named %s", t.Name, name)
	}
	t.Checks = append(t.Checks, schema.Check{Name: name, Expr: string(check.Expr), NotEnforced: check.NotEnforced})
	d.newChecks[name] = true
	return CheckName("CHECK", name)
}

// checkChecks keeps checks off an AUTO_INCREMENT column, whose value they would not yet see.
func (d *draft) checkChecks() error {
	for _, check := range d.Table.Checks {
		ids, err := schema.ExprColumns(d.Table, check.Expr)
		if err != nil {
			return err
		}
		for _, id := range ids {
			if c := columnByID(d.Table, id); c.AutoIncrement {
				return breaks(3818, "CHECK %s cannot read the AUTO_INCREMENT column %s", check.Name, c.Name)
			}
		}
	}
	return nil
}
