package route

import "testing"

func TestCacheNeverGoesBack(t *testing.T) {
	var c Cache
	expect := func(after string, want Location) {
		t.Helper()
		if got := c.Get(7); got != want {
			t.Errorf("after %s the cache has %v; want %v", after, got, want)
		}
	}
	c.Learn(7, Location{1, 3})
	c.Learn(7, Location{2, 4})
	c.Learn(7, Location{1, 3})
	expect("old news", Location{2, 4})
	c.Drop(7, 1)
	expect("the failure of a former leader", Location{2, 4})
	c.Drop(7, 2)
	c.Learn(7, Location{1, 3})
	expect("a drop and old news", Location{0, 4})
}
