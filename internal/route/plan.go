package route

import "fmt"

// A PlanType says where a statement's data was. The numbers are those of GV$OB_SQL_AUDIT.
type PlanType int

const (
	// Local is at most one tablet, led by the node that ran the statement.
	Local PlanType = 1
	// Remote is one tablet, led elsewhere.
	Remote PlanType = 2
	// Distributed is several tablets.
	Distributed PlanType = 3
)

func (p PlanType) String() string {
	switch p {
	case Remote:
		return "remote"
	case Distributed:
		return "distributed"
	default:
		return "local"
	}
}

// Classify gives the type of a plan over some tablets; here tells whether the node
// that runs it serves them itself.
func Classify(tablets int, here bool) PlanType {
	switch {
	case tablets > 1:
		return Distributed
	case tablets == 1 && !here:
		return Remote
	}
	return Local
}

// PlansHeader is the HTTP header in which a node counts the plans of a script, for proxies.
const PlansHeader = "Shoal-Plans"

const plansFormat = "local=%d, remote=%d, distributed=%d"

// Plans counts statements by their plan type.
type Plans [Distributed + 1]int

func (p Plans) String() string { return fmt.Sprintf(plansFormat, p[Local], p[Remote], p[Distributed]) }

// ParsePlans reads what String wrote, and takes anything else for no statements.
func ParsePlans(header string) (p Plans) {
	if _, err := fmt.Sscanf(header, plansFormat, &p[Local], &p[Remote], &p[Distributed]); err != nil {
		return Plans{}
	}
	return p
}
