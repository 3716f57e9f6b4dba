package store

import (
	"bytes"
	"os"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestDamagedManifestIsToldFromATornOne(t *testing.T) {
	dir := t.TempDir()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	db, err := pebble.Open(dir, &pebble.Options{DisableAutomaticCompactions: true, DisableWAL: true, FormatMajorVersion: pebbleFormat})
	must(err)
	for i := range byte(6) { // long keys make records that span blocks
		must(db.Set(bytes.Repeat([]byte{'a' + i}, 4000), nil, pebble.NoSync))
		must(db.Flush())
	}
	must(db.Close())
	desc, err := pebble.Peek(dir, vfs.Default)
	must(err)
	sound, err := os.ReadFile(desc.ManifestFilename)
	must(err)
	if len(sound) < manifestBlock {
		t.Fatalf("the manifest has only %d bytes", len(sound))
	}
	check := func(data []byte) error {
		must(os.WriteFile(desc.ManifestFilename, data, 0o600))
		return CheckManifest(vfs.Default, dir)
	}
	must(check(sound))
	for at := 0; at < len(sound); at += 1 + at/8 {
		flipped := slices.Clone(sound)
		if flipped[at] ^= 0x80; check(flipped) == nil {
			t.Errorf("a flipped bit in byte %d went unnoticed", at)
		}
		must(check(sound[:at]))
		must(check(append(slices.Clone(sound[:at]), make([]byte, 5000)...)))
	}
}
