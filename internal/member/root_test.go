package member

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/multiraft"
)

func TestRootMembers(t *testing.T) {
	now := time.Now()
	// A node is its zone, then: * votes now, ? just went down, ! has long been down, - is draining, x is lost.
	for layout, want := range map[string]string{
		"a*":                "[1]",
		"a* b":              "[1]",
		"a*- b":             "[2]",
		"a* a a":            "[1 2 3]",
		"a* a* a* b c":      "[1 4 5]",
		"a b* c* a* b c":    "[2 3 4]",
		"a*? b* c* a b c":   "[1 2 3]",
		"a*! b* c* a b c":   "[2 3 4]",
		"a*! b* c*":         "[1 2 3]",
		"a*x b* c* a":       "[2 3 4]",
		"a* b* c*-":         "[1 2]",
		"a* b* c* d e e":    "[1 2 3 4 5]",
		"a* b* b* c? c? a?": "[1 2 3]",
	} {
		var nodes []*catalog.Node
		var current []multiraft.ReplicaID
		for i, text := range strings.Fields(layout) {
			n := &catalog.Node{ID: uint64(i + 1), Zone: text[:1], Draining: strings.Contains(text, "-"), Lost: strings.Contains(text, "x")}
			if strings.Contains(text, "?") {
				n.DownSince = now
			} else if strings.Contains(text, "!") {
				n.DownSince = now.Add(-time.Minute)
			}
			if nodes = append(nodes, n); strings.Contains(text, "*") {
				current = append(current, n.ID)
			}
		}
		voters, learners := rootMembers(nodes, current, now)
		if slices.Sort(voters); fmt.Sprint(voters) != want || len(voters)+len(learners) != len(nodes)-strings.Count(layout, "x") {
			t.Errorf("%s: voters %v and learners %v; want voters %s", layout, voters, learners, want)
		}
	}
}
