package store

import (
	"errors"
	"io/fs"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/shoaldb/shoal/internal/problem"
)

func TestADiskThatFailsAMajorStopsTheNodeAndNotTheJob(t *testing.T) {
	for kind, cause := range map[errorfs.OpKind]error{errorfs.OpFileWrite: syscall.ENOSPC, errorfs.OpFileSync: syscall.EIO} {
		var broken atomic.Bool
		f := newFixture(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
			if broken.Load() && op.Kind == kind && strings.Contains(op.Path, "scratch") {
				return &fs.PathError{Op: "write", Path: op.Path, Err: cause}
			}
			return nil
		})))
		var fatal error
		f.unit.cfg.Fatal = func(err error) { fatal = err }
		f.write(0, 100, func(int) []byte { return []byte{1} })
		broken.Store(true)
		_, err := f.stream.Compact(t.Context(), f.stream.Epoch(), f.major(f.now, false))
		if !problem.Transient(err) || !errors.Is(fatal, cause) {
			t.Errorf("%v gave the job %v, and the node %v", cause, err, fatal)
		}
		broken.Store(false)
		if _, digest := f.compact(false); digest.Rows != 100 {
			t.Errorf("after %v the baseline has %d rows", cause, digest.Rows)
		}
	}
}
