package store

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestDamageIsToldFromATornEnd(t *testing.T) {
	dir := t.TempDir()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	db, err := pebble.Open(dir, &pebble.Options{DisableAutomaticCompactions: true, FormatMajorVersion: pebble.FormatWALSyncChunks})
	must(err)
	for i := range byte(12) { // long keys make records that span blocks
		must(db.Set(bytes.Repeat([]byte{'a' + i}, 9000), nil, pebble.Sync))
		if i < 6 {
			must(db.Flush())
		}
	}
	const lastRecord = 100 // bytes at most; damage there looks like a torn write
	must(db.Set([]byte("z"), nil, pebble.Sync))
	must(db.Close())
	for pattern, check := range map[string]func(vfs.FS, string) error{"MANIFEST-*": CheckManifest, "*.log": CheckLog} {
		paths, err := filepath.Glob(filepath.Join(dir, pattern))
		must(err)
		path := paths[len(paths)-1]
		sound, err := os.ReadFile(path)
		must(err)
		if len(sound) < chunkBlock {
			t.Fatalf("%s has only %d bytes", path, len(sound))
		}
		checkAs := func(data []byte) error {
			must(os.WriteFile(path, data, 0o600))
			return check(vfs.Default, dir)
		}
		for at := 0; at < len(sound)-lastRecord; at += 1 + at/8 {
			flipped := slices.Clone(sound)
			if flipped[at] ^= 0x80; checkAs(flipped) == nil {
				t.Errorf("a flipped bit in byte %d of %s went unnoticed", at, path)
			}
			must(checkAs(sound[:at]))
			must(checkAs(append(slices.Clone(sound[:at]), make([]byte, 5000)...)))
		}
		must(checkAs(sound))
	}
}
