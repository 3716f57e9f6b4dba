package node_test

import (
	"archive/zip"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node"
	"github.com/shoaldb/shoal/node/nodetest"
)

var writeFormat = flag.String("write-format", "", "write a data directory of this version to a new file in testdata/formats")

const (
	shopTables = "/v1/tenants/shop/databases/test/tables/"
	allOrders  = "SELECT * FROM orders ORDER BY id"
	// What the archives hold: row 1 in the baseline, 2 in a flushed delta, 3 deleted there, and 4 in the log alone.
	storedOrders = `[[1,"Grüße","1.50","2024-02-29 01:02:03.456",{"a":[1]},"AP8=",7],[2,"汉字","-2.25",null,null,null,7],[4,"tail",null,null,null,null,4]]`
)

// TestWriteFormat makes an archive. One that has been released is never written again.
func TestWriteFormat(t *testing.T) {
	if *writeFormat == "" {
		t.Skip("this runs with -write-format=NAME")
	}
	c := nodetest.Start(t)
	// The catalog is written out after some hundred election timeouts.
	n := c.Add("z1", func(cfg *node.Config) { cfg.ElectionTimeout = 20 * time.Millisecond })
	c.Tenant("shop", `CREATE TABLEGROUP g; CREATE TABLE loaded (n int);
		CREATE TABLE orders (id int AUTO_INCREMENT PRIMARY KEY, name varchar(9), total decimal(6,2), at datetime(3), doc json, raw blob, UNIQUE KEY (name) GLOBAL)
			TABLEGROUP = g PARTITION BY HASH(id) PARTITIONS 2;
		INSERT INTO orders VALUES (1, 'Grüße', 1.5, '2024-02-29 01:02:03.456', '{"a": [1]}', x'00ff'); INSERT INTO orders (id, name) VALUES (2, 'old'), (3, 'gone')`)
	c.Job("POST", "/v1/tenants/shop/freezes", `{"type": "major"}`)
	testcluster.Eventually(t, "the catalog is written out", func() bool { _, err := n.Config.FS.Stat("/data/catalog.json.gz"); return err == nil })
	n.Stop()
	n.Config.ElectionTimeout = time.Second
	n.Start()
	c.SQL("shop", "UPDATE orders SET name = '汉字', total = -2.25 WHERE id = 2; DELETE FROM orders WHERE id = 3; ALTER TABLE orders ADD added int DEFAULT 7")
	c.Job("POST", "/v1/tenants/shop/freezes", `{"type": "minor"}`)
	c.Job("POST", "/v1/tenants/shop/ddl?hold=true", nodetest.Script("CREATE INDEX by_added ON orders (added)"))
	c.Job("POST", shopTables+"loaded/imports?hold=true", "n\n1\n2\n")
	c.SQL("shop", "INSERT INTO orders (id, name, added) VALUES (4, 'tail', 4)")
	backup := c.Get("/v1/tenants/shop/backup").Text
	n.Kill()

	out, err := os.OpenFile(filepath.Join("testdata/formats", *writeFormat+".zip"), os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o644)
	if err != nil {
		t.Fatal(err)
	}
	archive := zip.NewWriter(out)
	if err := errors.Join(add(archive, "backup", strings.NewReader(backup)), addTree(archive, n.Config.FS, "data"), archive.Close(), out.Close()); err != nil {
		t.Fatal(err)
	}
}

func add(archive *zip.Writer, name string, content io.Reader) error {
	w, err := archive.Create(name)
	if err == nil {
		_, err = io.Copy(w, content)
	}
	return err
}

func addTree(archive *zip.Writer, fs vfs.FS, name string) error {
	if children, err := fs.List("/" + name); err == nil {
		for _, child := range children {
			err = errors.Join(err, addTree(archive, fs, path.Join(name, child)))
		}
		return err
	}
	file, err := fs.Open("/" + name)
	if err != nil {
		return err
	}
	return errors.Join(add(archive, name, file), file.Close())
}

func TestReleasedFormatsOpenWhole(t *testing.T) {
	t.Parallel()
	archives, _ := filepath.Glob("testdata/formats/*.zip")
	if len(archives) == 0 {
		t.Fatal("there is no archive")
	}
	for _, name := range archives {
		t.Run(filepath.Base(name), func(t *testing.T) {
			dir := t.TempDir()
			archive, err := zip.OpenReader(name)
			if err != nil {
				t.Fatal(err)
			}
			if err := errors.Join(os.CopyFS(dir, archive), archive.Close()); err != nil {
				t.Fatal(err)
			}
			c := nodetest.Start(t)
			c.Add("z1", func(cfg *node.Config) { cfg.FS, cfg.Dir = vfs.Default, filepath.Join(dir, "data") })
			c.Expect("shop", allOrders, storedOrders)
			held := c.Get("/v1/jobs?state=paused").Each("items")
			for _, j := range held {
				c.Job("POST", "/v1/jobs/"+j.String("id")+"/resume", nil)
			}
			c.Expect("shop", fmt.Sprintf("SELECT %d, (SELECT sum(n) FROM loaded), id FROM orders FORCE INDEX (by_added) WHERE added = 4", len(held)), `[[2,"3",4]]`)
			if j := c.Job("POST", "/v1/tenants/shop/freezes", `{"type": "major"}`); j.String("result.checksum") != "verified" {
				t.Error(j.Text)
			}
			backup, err := os.ReadFile(filepath.Join(dir, "backup"))
			if err != nil {
				t.Fatal(err)
			}
			c.Job("POST", "/v1/tenants/copy/restore", string(backup))
			for _, tenant := range []string{"shop", "copy"} {
				c.Expect(tenant, allOrders, storedOrders)
				c.Expect(tenant, "INSERT INTO orders (name) VALUES ('new'); SELECT name, id > 4 FROM orders WHERE name IN ('GRÜßE', 'new') ORDER BY id", `[["Grüße",0],["new",1]]`)
			}
		})
	}
}
