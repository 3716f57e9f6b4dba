package tabular

import (
	"bytes"
	"encoding/json"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rows"
	"github.com/shoaldb/shoal/internal/schema"
)

// In NDJSON null is SQL's NULL. Where it is the JSON document null, the line also lists
// that column under a name of its own: {"doc": null, "$json_null": ["doc"]}.

// documentsName returns that name, which no column of the table has.
func documentsName(def *schema.Table) string {
	for name := "$json_null"; ; name = "$" + name {
		if _, taken := def.Column(name); !taken {
			return name
		}
	}
}

func appendObject(dst []byte, def *schema.Table, row schema.Row) []byte {
	dst = rows.AppendObject(dst, def, row)
	var names []string
	for at := range def.Columns {
		if c := &def.Columns[at]; c.Type.Kind == schema.JSON && row[at] != nil && c.Text(row[at]) == "null" {
			names = append(names, c.Name)
		}
	}
	if names == nil {
		return dst
	}
	member, _ := json.Marshal(map[string][]string{documentsName(def): names}) // strings always marshal
	return append(append(dst[:len(dst)-1], ','), member[1:]...)
}

func (f *File) parseObject(line []byte) (rows.Draft, error) {
	var fields map[string]json.RawMessage
	if !bytes.Contains(line, []byte(`$json_null"`)) || json.Unmarshal(line, &fields) != nil || fields[documentsName(f.def)] == nil {
		return rows.ParseObjectWith(f.def, line, f.options.SkipUnknown, f.fromJSON)
	}
	list := documentsName(f.def)
	refusal := problem.Invalid("invalid_row", "%q must list JSON columns that are null on its line", list)
	var names []string
	if json.Unmarshal(fields[list], &names) != nil {
		return rows.Draft{}, refusal
	}
	delete(fields, list)
	documents := map[*schema.Column]bool{}
	for _, name := range names {
		at, ok := f.def.Column(name)
		if !ok && f.options.SkipUnknown {
			continue
		} else if !ok || f.def.Columns[at].Type.Kind != schema.JSON || string(fields[name]) != "null" {
			return rows.Draft{}, refusal
		}
		documents[&f.def.Columns[at]] = true
	}
	line, _ = json.Marshal(fields) // they have just been read
	return rows.ParseObjectWith(f.def, line, f.options.SkipUnknown, func(c *schema.Column, raw json.RawMessage) (any, error) {
		if documents[c] {
			return c.FromText("null")
		}
		return f.fromJSON(c, raw)
	})
}
