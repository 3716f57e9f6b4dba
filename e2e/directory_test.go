package e2e

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// fingerprint sums up the names and contents of the files in a directory.
func fingerprint(t *testing.T, dir string) (sums string) {
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			sums += fmt.Sprintf("%s %x\n", path, sha256.Sum256([]byte(readFile(t, path))))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return sums
}

func TestFounderGeneratesItsSecrets(t *testing.T) {
	n := newNode(t, "n1", "z1")
	n.env = nil
	n.start()
	n.awaitReady()
	for _, name := range []string{"admin.token", "cluster.key"} {
		path := filepath.Join(n.dir, name)
		info, err := os.Stat(path)
		if printed := n.output.String(); err != nil || info.Mode().Perm() != 0o600 || !strings.Contains(printed, path) || strings.Contains(printed, strings.TrimSpace(readFile(t, path))) {
			t.Errorf("%s: %v, %v; the node printed %s", name, info, err, printed)
		}
	}
	n.kill()
	n.start()
	n.awaitReady()
	n.With(strings.TrimSpace(readFile(t, filepath.Join(n.dir, "admin.token")))).Get("/v1/cluster")

	rescued, err := exec.CommandContext(t.Context(), shoal(), "admin-token", "--dir", n.dir, "--peer", n.peer).Output()
	if err != nil {
		t.Fatal(err)
	}
	n.With(strings.TrimSpace(string(rescued))).Get("/v1/tokens")
}

func TestDirectoriesThatMustNotBeOpened(t *testing.T) {
	n, stranger := startCluster(t, "z1")[0], startCluster(t, "z1")[0]
	refused := func(cause string, env []string, args ...string) {
		t.Helper()
		p := newProcess(t, "refused", slices.Concat([]string{"serve", "--dir", n.dir, "--peer", freeAddr(t)}, args)...)
		p.env = env
		if p.start(); p.awaitExit() == 0 || !strings.Contains(p.output.String(), cause) {
			t.Errorf("want a refusal that mentions %q; got %s", cause, &p.output)
		}
	}
	refused("in use", secrets)
	n.kill()
	before := fingerprint(t, n.dir)
	refused("in another", secrets, "--join", stranger.peer)
	refused("another key", []string{"SHOAL_CLUSTER_KEY=other"})
	refused("cannot change its name", secrets, "--name", "n2")
	path := filepath.Join(n.dir, "node.json")
	identity := readFile(t, path)
	for _, text := range []string{strings.Replace(identity, `"format": 1`, `"format": 2`, 1), identity} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		} else if text != identity {
			refused("newer version", secrets)
		}
	}
	if after := fingerprint(t, n.dir); after != before {
		t.Errorf("the directory was touched:\n%s\n%s", before, after)
	}
	n.start()
	n.awaitReady()
}

func TestDemo(t *testing.T) {
	p := newProcess(t, "demo", "demo")
	p.args, p.env = append(p.args, "--dir", p.dir), nil
	for run := range 2 {
		p.start()
		testcluster.Eventually(t, "the demo is up", func() bool { return strings.Count(p.output.String(), "Ctrl-C") > run || !p.running() })
		token := regexp.MustCompile(`TOKEN=(\S+)`).FindStringSubmatch(p.output.String())
		if token == nil {
			t.Fatal("the demo printed no token")
		}
		c := nodetest.Client{T: t, URL: p.URL, Token: token[1]}
		c.Expect("shop", "SELECT COUNT(*) FROM orders", "[[20000]]")
		if balanced := c.Get(shop + "/balance").String("balanced"); balanced != "false" {
			t.Errorf("the sample tenant has nothing to balance: %s", balanced)
		}
		if p.signal(syscall.SIGINT); p.awaitExit() != 0 {
			t.Error("the demo did not stop cleanly")
		}
	}
}
