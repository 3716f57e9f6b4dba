package route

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
