package sql

import (
	"runtime"
	"testing"
	"time"
)

func TestTurnsGoAtTheRateOfTheCores(t *testing.T) {
	var s share
	now, atOnce := time.Now(), 2*runtime.GOMAXPROCS(0)
	for i := range 11 * atOnce {
		if wait := s.book(now).Sub(now); i < atOnce != (wait <= 0) || i == 11*atOnce-1 && wait.Round(turn) != 10*turn {
			t.Fatalf("turn %d comes after %v", i, wait)
		}
	}
}
