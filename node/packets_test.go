package node_test

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/shoaldb/shoal/node/nodetest"
)

// A rawClient sends the packets that the Go driver never does. It logs in as MySQL 8's clients do.
type rawClient struct {
	net.Conn
	t     *testing.T
	nonce []byte
}

func (c *rawClient) send(sequence byte, payload string) {
	_, err := c.Write(append(binary.LittleEndian.AppendUint32(nil, uint32(len(payload))|uint32(sequence)<<24), payload...))
	must(c.t, err)
}

func (c *rawClient) read() string {
	c.t.Helper()
	var head [4]byte
	_, err := io.ReadFull(c, head[:])
	payload := make([]byte, binary.LittleEndian.Uint32(head[:])&(1<<24-1))
	_, rest := io.ReadFull(c, payload)
	must(c.t, err, rest)
	return string(payload)
}

// proof answers the nonce under caching_sha2_password.
func (c *rawClient) proof(token string) string {
	once := sha256.Sum256([]byte(token))
	twice := sha256.Sum256(once[:])
	mask := sha256.Sum256(slices.Concat(twice[:], c.nonce))
	subtle.XORBytes(mask[:], mask[:], once[:])
	return "\x20" + string(mask[:])
}

// expect sends a command, and fails unless its answer is OK or the given error.
func (c *rawClient) expect(errno int, command string) {
	c.t.Helper()
	c.send(0, command)
	answer := c.read()
	if answer == "\x01\x03" { // caching_sha2_password has succeeded
		answer = c.read()
	}
	if errno == 0 && answer[0] != 0 || errno != 0 && !strings.HasPrefix(answer, string([]byte{0xff, byte(errno), byte(errno >> 8)})) {
		c.t.Errorf("%.40q: got %q; want error %d", command, answer, errno)
	}
}

func TestPackets(t *testing.T) {
	t.Parallel()
	cluster := nodetest.Start(t, "z1")
	cluster.Tenant("shop", "CREATE TABLE t (first INT PRIMARY KEY, second TEXT)")
	reader := cluster.Do(201, "POST", "/v1/tokens", `{"name": "r", "tenant": "shop", "role": "reader"}`).String("token")
	for _, addr := range []string{cluster.Nodes[0].MySQLAddr, cluster.Proxy().MySQLAddr} {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", addr)
		must(t, err)
		c := &rawClient{Conn: conn, t: t}
		_, greeting, _ := strings.Cut(c.read(), "\x00")
		c.nonce = []byte(greeting[4:12] + greeting[31:43])
		c.send(1, "\x00\x82\x08\x00\x00\x00\x00\x01\xff"+strings.Repeat("\x00", 23)+"root@shop\x00"+c.proof(nodetest.Token)+"caching_sha2_password\x00")
		if answer := c.read(); answer != "\x01\x03" || c.read()[0] != 0 {
			t.Fatalf("the login got %q", answer)
		}

		const initDB, query, fields, change, prepare, execute, reset = "\x02", "\x03", "\x04", "\x11", "\x16", "\x17", "\x1f"
		c.expect(1047, "")
		c.expect(1047, "\x12")
		c.expect(1049, initDB+"test`; DROP TABLE `t")
		c.expect(1243, execute+"\x01\x00\x00\x00")
		c.expect(0, prepare+"DELETE FROM t WHERE first = ?")
		c.read() // the argument
		c.read() // the end of the list
		for _, cutShort := range []string{"", "\x00\x01\x00\x00\x00\x00\x00", "\x00\x01\x00\x00\x00\x00\x01\x08\x00\x07", "\x00\x01\x00\x00\x00\x00\x01\xfd\x00\xfe\xff\xff\xff\xff\xff\xff\xff\xff"} {
			c.expect(1835, execute+"\x01\x00\x00\x00"+cutShort)
		}
		c.send(0, fields+"t\x00")
		if listed := fmt.Sprint(c.read(), c.read(), c.read()); !strings.Contains(listed, "first") || !strings.Contains(listed, "second") {
			t.Errorf("the fields of t are %q", listed)
		}

		c.expect(0, query+"SET autocommit = 0, @id = 1")
		c.expect(0, query+"INSERT INTO t VALUES (@id, NULL)")
		c.expect(0, reset)
		c.expect(1048, query+"INSERT INTO t VALUES (@id, NULL)")
		c.expect(1243, execute+"\x01\x00\x00\x00")
		c.expect(0, query+"COMMIT")
		cluster.Expect("shop", "SELECT * FROM t", "[]")

		c.expect(0, change+"root@shop\x00"+c.proof(reader)+"test\x00\x2d\x00caching_sha2_password\x00")
		c.expect(1142, query+"DELETE FROM t")
		c.expect(1045, change+"root@shop\x00"+c.proof("wrong")+"test\x00\x2d\x00caching_sha2_password\x00")
		if rest, err := io.ReadAll(c); len(rest) > 0 || err != nil {
			t.Errorf("after a refused change of user the connection gave %q, %v", rest, err)
		}
		must(t, c.Close())
	}
}
