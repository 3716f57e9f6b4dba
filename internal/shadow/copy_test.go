package shadow_test

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"testing"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/shadow"
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/internal/txn"
)

// A copying job adds a unique global index on the second column of table t, or
// moves its tablets on by one log stream. It is held before the step that its spec names.
type copying struct{ *member.Member }

type spec struct {
	Move   bool
	HoldAt string
}

func (copying) Plan(_ context.Context, _ *catalog.State, j *job.Job) (plan job.Plan, _ error) {
	s, err := job.Decode[spec](j.Spec)
	for _, name := range []string{"begin", "fill", "verify", "swap"} {
		plan.Steps = append(plan.Steps, job.Step{Name: name, Swap: name == s.HoldAt})
	}
	return plan, err
}

func (copying) Basis(*catalog.State, *job.Job) string { return "" }

func (copying) Undo(ctx context.Context, run *job.Run) error {
	return run.Update(ctx, func(tx *catalog.Tx, j *job.Job) error { return shadow.Abandon(tx, j.TenantID, j) })
}

func (k copying) Step(ctx context.Context, run *job.Run) error {
	switch tenant := run.Job().TenantID; run.Step().Name {
	case "begin":
		return run.Commit(ctx, begin)
	case "fill":
		return k.Copier.Fill(ctx, run, tenant)
	case "verify":
		return k.Copier.Verify(ctx, run, tenant)
	default:
		return run.Commit(ctx, func(tx *catalog.Tx, j *job.Job) error {
			totals, err := shadow.Swap(tx, tenant, j, nil)
			j.Result.Set("rows", totals.Rows)
			return err
		})
	}
}

func begin(tx *catalog.Tx, j *job.Job) error {
	table, err := tx.TableNamed(j.TenantID, "test", "t")
	if err != nil {
		return err
	}
	if s, _ := job.Decode[spec](j.Spec); s.Move {
		to := map[uint64]uint32{}
		for _, tablet := range table.Layout.Tablets {
			to[tablet.ID] = 1001 + (tablet.LS-1000)%3
		}
		return shadow.Begin(tx, j, table, catalog.Shadow{Move: true, Layout: tx.MoveTablets(table.Layout, to)})
	}
	def := table.Layout.Def.Clone()
	def.LastIndex++
	def.Indexes = append(def.Indexes, schema.Index{ID: def.LastIndex, Name: "u", Unique: true, Global: true, Columns: []schema.IndexColumn{{ID: def.Columns[1].ID}}})
	layout := tx.EvolveLayout(table.Layout, def, nil)
	return cmp.Or(testcluster.Place(tx, table, layout), shadow.Begin(tx, j, table, catalog.Shadow{Layout: layout}))
}

type fixture struct {
	*testcluster.Cluster
	t      *testing.T
	tenant uint64
}

func newFixture(t *testing.T, zones ...string) fixture {
	t.Parallel()
	f := fixture{t: t, Cluster: testcluster.Start(t, testcluster.Options{Zones: zones, Setup: func(m *member.Member) { m.Jobs.Register("copying", copying{m}) }})}
	f.tenant = f.AddTenant("shop", 3).ID
	f.AddTable(f.tenant, testcluster.Define(t, "CREATE TABLE t (id BIGINT PRIMARY KEY, v VARCHAR(600)) PARTITION BY HASH(id) PARTITIONS 4"))
	return f
}

func (f fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f fixture) begin() (*txn.Txn, *txn.Table) {
	f.t.Helper()
	t, err := f.Member().Txns.Begin(f.t.Context(), f.tenant)
	f.must(err)
	f.t.Cleanup(t.Rollback)
	table, err := t.Table("test", "t")
	f.must(err)
	return t, table
}

func row(id int64, v string) schema.Row { return schema.Row{id, v} }

// write commits changes, each an old row and a new one.
func (f fixture) write(changes ...[2]schema.Row) error {
	t, table := f.begin()
	t.DeferChecks(true)
	for _, change := range changes {
		f.must(table.Update(f.t.Context(), change[0], change[1]))
	}
	return t.Commit(f.t.Context())
}

func inserted(id int64, v string) [2]schema.Row { return [2]schema.Row{nil, row(id, v)} }

func (f fixture) start(s spec) string {
	f.t.Helper()
	j, err := f.Member().Jobs.Submit(f.t.Context(), job.Request{Kind: "copying", TenantID: f.tenant, Spec: s, Options: job.Options{Hold: s.HoldAt != ""}})
	f.must(err)
	return j.Name()
}

func (f fixture) await(name string, want job.State) (j *job.Job) {
	f.t.Helper()
	testcluster.Eventually(f.t, "the job settles", func() bool {
		j, _ = job.Get(f.State(), name)
		return j.State.Settled()
	})
	if j.State != want {
		f.t.Fatalf("the job is %s (%v); want %s", j.State, j.Error, want)
	}
	return j
}

func (f fixture) resume(name string, want job.State) *job.Job {
	f.t.Helper()
	_, err := f.Member().Jobs.Act(f.t.Context(), name, job.Resume)
	f.must(err)
	return f.await(name, want)
}

// contents lists the rows that an index leads to, as "id=v", leaf by leaf.
func (f fixture) contents(table *txn.Table, index schema.IndexID) (rows []string) {
	f.t.Helper()
	for leaf := range table.Meta().Layout.Of(index) {
		for cursor := table.Scan(txn.Scan{Index: index, Leaf: leaf}); ; {
			_, value, err := cursor.Next(f.t.Context())
			if f.must(err); value == nil {
				break
			}
			decoded, err := table.Codec().Decode(value)
			f.must(err)
			rows = append(rows, string(job.Encode(decoded[0]))+"="+decoded[1].(string))
		}
	}
	return rows
}

func (f fixture) expect(index schema.IndexID, want string) {
	f.t.Helper()
	t, table := f.begin()
	defer t.Rollback()
	if got := strings.Join(f.contents(table, index), " "); got != want {
		f.t.Errorf("index %d has %q; want %q", index, got, want)
	}
}

func (f fixture) awaitCollected() {
	f.t.Helper()
	testcluster.Eventually(f.t, "the retired spans are dropped", func() bool { return len(catalog.Retirees.List(f.State())) == 0 })
}

func TestWritesAfterTheFillOverrideIt(t *testing.T) {
	f := newFixture(t, "z1")
	f.must(f.write(inserted(1, "a"), inserted(4, "nine"), inserted(5, "b")))
	early, table := f.begin() // it knows nothing of the index, and commits after the fill
	f.must(table.Insert(t.Context(), row(7, "early")))
	name := f.start(spec{HoldAt: "verify"})
	f.await(name, job.Paused)
	f.must(early.Commit(t.Context()))
	f.must(f.write(inserted(6, "nine"), [2]schema.Row{row(4, "nine"), nil}, [2]schema.Row{row(5, "b"), row(5, "z")}))
	f.resume(name, job.Succeeded)
	f.expect(1, "1=a 7=early 6=nine 5=z")
}

func TestVerificationOutlivesAMajorThatMergedTheChanges(t *testing.T) {
	f := newFixture(t, "z1")
	f.must(f.write(inserted(1, "a"), inserted(2, "b")))
	name := f.start(spec{HoldAt: "verify"})
	f.await(name, job.Paused)
	f.must(f.write([2]schema.Row{row(1, "a"), row(1, "z")}))
	later, _ := f.begin()
	f.must(f.Member().Streams.Use(t.Context(), &logstream.Address{Tenant: f.tenant, Stream: 1001}, func(ctx context.Context, r *logstream.Replica) error {
		_, err := r.Stream().Compact(ctx, r.Stream().Epoch(), store.Major{At: later.Snapshot(), Pace: func() bool { return true }, Progress: func(float64) {}})
		return err
	}))
	if j := f.resume(name, job.Succeeded); string(j.Result["rows"]) != "2" {
		t.Errorf("the job counted %s rows", j.Result["rows"])
	}
	f.expect(1, "2=b 1=z")
}

func TestDuplicates(t *testing.T) {
	f := newFixture(t, "z1")
	failsNaming := func(j *job.Job, value string) {
		t.Helper()
		if j.Error.Errno != 1062 || !strings.Contains(j.Error.Detail, value) {
			t.Errorf("the job failed with %v; want a duplicate of %s", j.Error, value)
		}
	}
	f.must(f.write(inserted(2, "forty"), inserted(3, "FORTY")))
	j := f.await(f.start(spec{}), job.Failed)
	j.Error.Detail = strings.ToLower(j.Error.Detail)
	failsNaming(j, "forty")
	f.must(f.write([2]schema.Row{row(3, "FORTY"), row(3, "c")}))

	// Before the keys are enforced a duplicate gets in, and fails the job.
	name := f.start(spec{HoldAt: "verify"})
	f.await(name, job.Paused)
	f.must(f.write(inserted(4, "c")))
	failsNaming(f.resume(name, job.Failed), "c")
	f.expect(schema.Primary, "4=c 2=forty 3=c")
	f.must(f.write([2]schema.Row{row(4, "c"), nil}))
	f.awaitCollected()

	// After that it is refused.
	name = f.start(spec{HoldAt: "swap"})
	f.await(name, job.Paused)
	if err := f.write(inserted(4, "c")); problem.From(err).Errno != 1062 {
		t.Errorf("a duplicate of a held index gave %v", err)
	}
	f.resume(name, job.Succeeded)
	f.expect(1, "3=c 2=forty")
}

func TestVerificationNoticesADamagedTarget(t *testing.T) {
	f, ctx := newFixture(t, "z1"), t.Context()
	f.must(f.write(inserted(1, "a"), inserted(2, "b")))
	name := f.start(spec{Move: true, HoldAt: "verify"})
	f.await(name, job.Paused)
	transaction, table := f.begin()
	target := table.Meta().Targets()[0]
	req := &logstream.CommitRequest{
		To: &logstream.Address{Tenant: f.tenant, Stream: target.LS}, Attempt: &logstream.Attempt{Txn: transaction.Snapshot()},
		Mutations: []*logstream.Mutation{{Span: target.Span, Key: []byte("stray"), Op: uint32(store.Put), Value: []byte("row")}},
	}
	_, err := route.Write(ctx, f.Member().Router, req.To, logstream.MethodCommit, req)
	f.must(err)
	if j := f.resume(name, job.Failed); j.Error.Code != shadow.CodeVerification {
		t.Errorf("the job failed with %v", j.Error)
	}
	f.expect(schema.Primary, "1=a 2=b")
}

func TestTransactionsOutliveMoves(t *testing.T) {
	f, ctx := newFixture(t, "z1"), t.Context()
	f.must(f.write(inserted(1, "a"), inserted(2, "b"), inserted(3, "c")))
	reader, readerTable := f.begin()
	winner, winnerTable := f.begin()
	loser, loserTable := f.begin()
	f.must(errors.Join(winnerTable.Update(ctx, row(1, "a"), row(1, "won")), loserTable.Update(ctx, row(2, "b"), row(2, "lost"))))
	// The conflicting write lands between two moves, so only the spans in the middle have its version.
	f.await(f.start(spec{Move: true}), job.Succeeded)
	f.must(f.write([2]schema.Row{row(2, "b"), row(2, "between")}))
	f.await(f.start(spec{Move: true}), job.Succeeded)
	f.must(winner.Commit(ctx))
	if err := loser.Commit(ctx); !problem.Is(err, logstream.CodeConflict) {
		t.Errorf("the overtaken writer got %v", err)
	}
	if got := strings.Join(f.contents(readerTable, schema.Primary), " "); got != "1=a 2=b 3=c" {
		t.Errorf("the old snapshot shows %q", got)
	}
	f.expect(schema.Primary, "1=won 2=between 3=c")
	reader.Rollback()
}

// TestFillKeepsItsFinishedSlices spills many runs, and kills the job's node between slices.
func TestFillKeepsItsFinishedSlices(t *testing.T) {
	f := newFixture(t, "z1", "z2", "z3")
	f.Update(func(tx *catalog.Tx) error {
		catalog.Clusters.Edit(tx, func(c *catalog.Cluster) {
			c.Parameters = map[string]string{"ddl_sort_memory": "1MiB", "ddl_parallelism": "1"}
		})
		return nil
	})
	const batches, batch = 12, 2000
	for i := range int64(batches) {
		var rows [][2]schema.Row
		for id := i * batch; id < (i+1)*batch; id++ {
			rows = append(rows, inserted(id, strings.Repeat(rand.Text(), 22)))
		}
		f.must(f.write(rows...))
	}
	leader, name := f.RootLeader(), f.start(spec{HoldAt: "swap"})
	testcluster.Eventually(t, "a slice is done", func() bool { return shadow.Finished(f.State(), f.tenant, name) })
	leader.Kill()
	f.await(name, job.Paused)
	leader.Start()
	if j := f.resume(name, job.Succeeded); string(j.Result["rows"]) != string(job.Encode(batches*batch)) {
		t.Errorf("the job counted %s rows", j.Result["rows"])
	}
	leader.AwaitReady()
	_, table := f.begin()
	sizes, err := f.Member().Router.TabletSizes(t.Context(), f.tenant, table.Meta().Layout.Tablets[4:])
	if entries := sizes[table.Meta().Layout.Tablets[4].ID].Rows; err != nil || entries != batches*batch {
		t.Errorf("the index's macroblocks count %d entries, %v", entries, err)
	}
	for _, n := range f.Nodes() {
		testcluster.Eventually(t, "the sorted runs are removed", func() bool {
			fs, dir := n.Member().Scratch()
			names, err := fs.List(dir)
			return err == nil && len(names) == 0
		})
	}
}
