package web_test

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"io"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/node"
	"github.com/shoaldb/shoal/node/nodetest"
)

var browser = flag.Bool("browser", false, "run the flows in Chromium, as make web-test does")

func get(t *testing.T, url, etag string) (int, http.Header, string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	request.Header.Set("If-None-Match", etag)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, response.Header, string(body)
}

func TestNodeAndProxyServeTheBundle(t *testing.T) {
	c := nodetest.Start(t, "z1")
	for _, origin := range []string{c.URL, c.Proxy().URL} {
		_, _, page := get(t, origin+"/", "")
		references := regexp.MustCompile(`(?:src|href)="([^"]*)"`).FindAllStringSubmatch(page, -1)
		if len(references) != 3 {
			t.Fatalf("the page should have an icon, a script and a style sheet: %s", page)
		}
		for _, reference := range append(references, []string{1: "/"}) {
			url := origin + reference[1]
			status, header, _ := get(t, url, "")
			policy := header.Get("Content-Security-Policy")
			if status != 200 || header.Get("Content-Type") == "" || !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
				t.Errorf("%s gave %d %v", url, status, header)
			}
			if status, _, _ := get(t, url, header.Get("ETag")); status != http.StatusNotModified {
				t.Errorf("%s was sent again, with %d", url, status)
			}
		}
		if status, _, body := get(t, origin+"/assets/", ""); status != 404 || !strings.Contains(body, "route_not_found") {
			t.Errorf("a directory gave %d %s", status, body)
		}
	}
}

func TestDemoPrintsALinkThatSignsIn(t *testing.T) {
	const token = "a+token&with#signs%"
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	printed, out := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		err := node.Demo(ctx, node.DemoConfig{HTTP: "127.0.0.1:0", MySQL: "127.0.0.1:0", Token: token, Logger: slog.New(slog.DiscardHandler), Out: out})
		ended <- errors.Join(err, out.Close())
	}()
	var link string
	for lines := bufio.NewScanner(printed); lines.Scan(); {
		if rest, ok := strings.CutPrefix(lines.Text(), "  Dashboard  "); ok {
			link = rest
			stop()
		}
	}
	if err := <-ended; err != nil {
		t.Fatal(err)
	}
	if !regexp.MustCompile(`^http://127\.0\.0\.1:\d+/#token=a%2Btoken%26with%23signs%25$`).MatchString(link) {
		t.Errorf("the link is %q", link)
	}
}

// TestBrowser runs test/flows.js against six nodes and a proxy. The script prints
// "kill node NAME" to have one die, or "damage node NAME" to have a row of its copy of
// orders altered, and reads a line when that is done.
func TestBrowser(t *testing.T) {
	if !*browser {
		t.Skip("make web-test runs this; it needs node, npm and chromium")
	}
	c := nodetest.Start(t, "z1", "z2", "z3", "z1", "z2", "z3")
	script := exec.CommandContext(t.Context(), "node", "--test-reporter=spec", "test/flows.js")
	script.Env = append(os.Environ(), "SHOAL_NODE="+c.URL, "SHOAL_PROXY="+c.Proxy().URL, "SHOAL_TOKEN="+nodetest.Token)
	script.Stderr = os.Stderr
	in, err := script.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	out, err := script.StdoutPipe()
	if err == nil {
		err = script.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	for lines := bufio.NewScanner(out); lines.Scan(); {
		t.Log(lines.Text())
		for _, n := range c.Nodes {
			switch lines.Text() {
			case "kill node " + n.Config.Name:
				n.Kill()
			case "damage node " + n.Config.Name:
				table := c.Table("shop", "orders")
				n.Tamper(table, table.Layout.Of(schema.Primary)[1], nodetest.Flip, false)
			default:
				continue
			}
			if _, err := io.WriteString(in, "done\n"); err != nil {
				t.Error(err)
			}
		}
	}
	if err := script.Wait(); err != nil {
		t.Fatal(err)
	}
}
