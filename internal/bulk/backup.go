package bulk

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/shadow"
	"github.com/shoaldb/shoal/internal/txn"
)

// A backup is a line of text with its format's version, and then one zstd frame with a
// checksum. That holds shadow.Chunks: one whose only row is the manifest, and then for
// each table of the manifest its rows as they are stored, ended by an empty chunk.
const (
	backupHeader = "shoal backup %d\n"
	backupFormat = 1
)

// A manifest is all of a backup but the rows. Its field tags are a stored format.
type manifest struct {
	Tenant      string                `json:"tenant"`
	TakenAt     time.Time             `json:"taken_at"`
	Databases   []*catalog.Database   `json:"databases"`
	TableGroups []*catalog.TableGroup `json:"table_groups"`
	Tables      []savedTable          `json:"tables"`
}

type savedTable struct {
	Database         string                       `json:"database"`
	Def              *schema.Table                `json:"def"`
	Weight           int64                        `json:"weight,omitempty"`
	PartitionWeights map[schema.PartitionID]int64 `json:"partition_weights,omitempty"`
	// LastID is the last value of the AUTO_INCREMENT counter.
	LastID uint64 `json:"last_id,omitempty"`
}

// Backup writes a tenant's schema and rows at one snapshot.
func (s *Service) Backup(ctx context.Context, tenant *catalog.Tenant, w io.Writer) error {
	var t *txn.Txn
	var m *manifest
	var tables []*txn.Table
	err := txn.Retry(ctx, func(int) (err error) {
		if t, err = s.Txns.Begin(ctx, tenant.ID); err != nil {
			return err
		}
		t.SetLabel("a backup")
		if m, tables, err = s.describe(ctx, t, tenant); err != nil {
			t.Rollback()
		}
		return err
	})
	if err != nil {
		return err
	}
	defer t.Rollback()
	if _, err := fmt.Fprintf(w, backupHeader, backupFormat); err != nil {
		return err
	}
	out, err := zstd.NewWriter(w, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1))
	if err != nil {
		return err
	}
	var first shadow.Chunk
	first.Add(0, job.Encode(m))
	if _, err := out.Write(first.Sealed()); err != nil {
		return err
	}
	for _, table := range tables {
		if err := saveRows(ctx, table, out); err != nil {
			return err
		}
	}
	return out.Close()
}

// describe opens all tables at once, which makes changes of their schemas wait for the backup.
func (s *Service) describe(ctx context.Context, t *txn.Txn, tenant *catalog.Tenant) (*manifest, []*txn.Table, error) {
	state := t.Catalog()
	m := &manifest{
		Tenant: tenant.Name, TakenAt: time.Now().UTC().Truncate(time.Second),
		Databases: catalog.Databases.List(state, tenant.ID), TableGroups: catalog.TableGroups.List(state, tenant.ID),
	}
	var tables []*txn.Table
	for meta := range catalog.Tables.All(state, tenant.ID) {
		table, err := t.Table(meta.Database, meta.Name())
		if err != nil || table.Meta().Version != meta.Version || table.Meta().ID != meta.ID {
			return nil, nil, problem.Conflict(txn.CodeTableChanged, "table %s changed as the backup began; try again", meta.FullName())
		}
		tables = append(tables, table)
		m.Tables = append(m.Tables, savedTable{Database: meta.Database, Def: meta.Layout.Def, Weight: meta.Weight, PartitionWeights: meta.PartitionWeights})
	}
	for i, table := range tables {
		if catalog.Sequences.Get(state, tenant.ID, table.Meta().Sequence) != nil {
			next, err := s.Txns.Advance(ctx, table.Meta(), 0, 0)
			if err != nil {
				return nil, nil, err
			}
			m.Tables[i].LastID = next - 1
		}
	}
	return m, tables, nil
}

func saveRows(ctx context.Context, table *txn.Table, w io.Writer) error {
	var chunk shadow.Chunk
	flush := func() error {
		_, err := w.Write(chunk.Sealed())
		chunk = chunk[:0]
		return err
	}
	for leaf := range table.Meta().Layout.Of(schema.Primary) {
		for cursor := table.Scan(txn.Scan{Leaf: leaf, Expect: exportRows}); ; {
			_, row, err := cursor.Next(ctx)
			if row == nil && err == nil {
				break
			}
			if chunk.Add(0, row); err == nil && len(chunk) >= writeBytes {
				err = flush()
			}
			if err != nil {
				return err
			}
		}
	}
	if len(chunk) > 0 {
		if err := flush(); err != nil {
			return err
		}
	}
	return flush()
}

// damaged words why a backup cannot be read, unless it is the request that failed.
func damaged(cause error) error {
	if p, ok := errors.AsType[*problem.Problem](cause); ok && p.Code == CodeUploadBroken {
		return p
	} else if errors.Is(cause, io.EOF) || errors.Is(cause, io.ErrUnexpectedEOF) {
		cause = errors.New("it ends too soon")
	}
	return problem.Invalid("damaged_backup", "the backup is damaged, and nothing was restored: %v", cause)
}

// CodeUploadBroken is for the error of a reader whose client has stopped sending.
const CodeUploadBroken = "upload_broken"

// unpack checks a backup from end to end while it writes the rows to a feed file. Its feeds lack their addresses.
func unpack(body io.Reader, w io.Writer) (m *manifest, feeds []shadow.Feed, _ error) {
	buffered := bufio.NewReader(body)
	var format int
	if line, _ := buffered.ReadSlice('\n'); !hasHeader(string(line), &format) {
		return nil, nil, problem.Invalid("damaged_backup", "the file is not a backup of Shoal, or its first line is damaged")
	} else if format != backupFormat {
		return nil, nil, problem.Invalid("backup_too_new", "the backup has format %d, and this version of Shoal reads format %d", format, backupFormat)
	}
	in, err := zstd.NewReader(buffered, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(64<<20))
	if err != nil {
		return nil, nil, err
	}
	defer in.Close()
	if m, err = readManifest(in); err != nil {
		return nil, nil, damaged(err)
	}
	var size int64
	var chunk shadow.Chunk
	for range m.Tables {
		feed := shadow.Feed{Start: size}
		for {
			before := feed.Rows
			err := chunk.Read(in)
			if err == nil {
				err = chunk.Each(func(int, []byte) bool { feed.Rows++; return true })
			}
			if err != nil {
				return nil, nil, damaged(err)
			} else if feed.Rows == before {
				break
			}
			if _, err := w.Write(chunk); err != nil {
				return nil, nil, err
			}
			size += int64(len(chunk))
		}
		feed.End = size
		feeds = append(feeds, feed)
	}
	if _, err := io.ReadFull(in, make([]byte, 1)); err == nil {
		return nil, nil, damaged(errors.New("it goes on past its end"))
	} else if err != io.EOF {
		return nil, nil, damaged(err)
	}
	return m, feeds, nil
}

func hasHeader(line string, format *int) bool {
	_, err := fmt.Sscanf(line, backupHeader, format)
	return err == nil && line == fmt.Sprintf(backupHeader, *format)
}

func readManifest(r io.Reader) (*manifest, error) {
	var chunk shadow.Chunk
	if err := chunk.Read(r); err != nil {
		return nil, err
	}
	var text []byte
	m := &manifest{}
	if err := errors.Join(chunk.Each(func(_ int, row []byte) bool { text = row; return false }), json.Unmarshal(text, m)); err != nil {
		return nil, err
	}
	for _, table := range m.Tables {
		if table.Def == nil {
			return nil, errors.New("a table has no definition")
		} else if _, err := schema.Compile(table.Def); err != nil {
			return nil, err
		}
	}
	return m, nil
}
