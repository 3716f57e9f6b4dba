package main

import (
	"database/sql"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"

	"github.com/go-sql-driver/mysql"
)

// A mariadb is a server that syncs its log at each commit, as Shoal does.
type mariadb struct {
	b    *bench
	addr string
	db   *sql.DB
}

func (b *bench) output(program string, args ...string) string {
	out, err := exec.CommandContext(b.ctx, program, args...).CombinedOutput()
	if err != nil {
		check(fmt.Errorf("%s: %w\n%s", program, err, out))
	}
	return string(out)
}

func (b *bench) mariadb() *mariadb {
	m, dir := &mariadb{b: b, addr: b.freeAddr()}, b.dataDir()
	host, port, _ := net.SplitHostPort(m.addr)
	common := []string{"--no-defaults", "--datadir=" + dir, "--user=" + must(user.Current()).Username}
	b.output("mariadb-install-db", append(common, "--auth-root-authentication-method=normal")...)
	p := b.start(nil, "mariadbd", append(common,
		"--bind-address="+host, "--port="+port, "--socket="+filepath.Join(dir, "socket"), "--tmpdir="+dir, "--secure-file-priv="+b.dir,
		"--innodb-buffer-pool-size=4G", "--innodb-sort-buffer-size=64M", "--innodb-log-file-size=1G", "--innodb-flush-log-at-trx-commit=1",
		"--character-set-server=utf8mb4", "--collation-server=utf8mb4_general_ci")...)
	check(mysql.SetLogger(&mysql.NopLogger{}))
	m.db = must(sql.Open("mysql", "root@tcp("+m.addr+")/test"))
	p.await(func() error { return m.db.PingContext(b.ctx) })
	return m
}

func (m *mariadb) sql(text string) { must(m.db.ExecContext(m.b.ctx, text)) }

// etcd starts three members, and returns the addresses of their HTTP gateways.
func (b *bench) etcd() (urls []string) {
	var peers, members []string
	for i := range 3 {
		urls, peers = append(urls, "http://"+b.freeAddr()), append(peers, "http://"+b.freeAddr())
		members = append(members, fmt.Sprintf("e%d=%s", i, peers[i]))
	}
	var started []*process
	for i := range urls {
		started = append(started, b.start(nil, "etcd", "--name", fmt.Sprint("e", i), "--data-dir", b.dataDir(),
			"--listen-client-urls", urls[i], "--advertise-client-urls", urls[i], "--listen-peer-urls", peers[i],
			"--initial-advertise-peer-urls", peers[i], "--initial-cluster", strings.Join(members, ",")))
	}
	for i, p := range started {
		p.await(func() error {
			_, err := b.request(http.MethodPost, urls[i]+"/v3/kv/range", "", strings.NewReader(`{"key": "YQ=="}`))
			return err
		})
	}
	return urls
}
