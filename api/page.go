package api

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	"github.com/shoaldb/shoal/internal/problem"
)

// PageParams pick a page of a list.
type PageParams struct {
	Limit  int    `query:"limit" minimum:"1" maximum:"1000" default:"1000" doc:"The most items to return."`
	Cursor string `query:"cursor" doc:"The next of the page before."`
}

// A List is a page of items.
type List[T any] struct {
	Items []T     `json:"items"`
	Next  *string `json:"next" doc:"The cursor of the next page; null on the last."`
}

type listOutput[T any] struct{ Body List[T] }

// after returns the key that the page starts after; empty for the first page.
func (p PageParams) after() (string, error) {
	key, err := base64.RawURLEncoding.DecodeString(p.Cursor)
	if err != nil {
		return "", errCursor()
	}
	return string(key), nil
}

func errCursor() error {
	return problem.Invalid("invalid_cursor", "the cursor is not one that this list has returned")
}

func cursorOf(key string) *string { return new(base64.RawURLEncoding.EncodeToString([]byte(key))) }

// numberKey makes a key that sorts as its number does.
func numberKey[N uint32 | uint64](n N) string { return fmt.Sprintf("%020d", n) }

// cut returns a page of records in the order of their keys, and the next cursor.
func cut[R any](p PageParams, records []R, key func(R) string) ([]R, *string, error) {
	after, err := p.after()
	if err != nil {
		return nil, nil, err
	}
	type keyed struct {
		key    string
		record R
	}
	var rest []keyed
	for _, record := range records {
		if k := key(record); k > after {
			rest = append(rest, keyed{k, record})
		}
	}
	slices.SortFunc(rest, func(a, b keyed) int { return strings.Compare(a.key, b.key) })
	var next *string
	if len(rest) > p.Limit {
		rest, next = rest[:p.Limit], cursorOf(rest[p.Limit-1].key)
	}
	return mapped(rest, func(k keyed) R { return k.record }), next, nil
}

// page answers with a page of records, shaped.
func page[R, T any](p PageParams, records []R, key func(R) string, shape func(R) T) (*listOutput[T], error) {
	records, next, err := cut(p, records, key)
	return &listOutput[T]{List[T]{mapped(records, shape), next}}, err
}

// mapped never returns nil, so that an empty list is written out.
func mapped[R, T any](records []R, shape func(R) T) []T {
	items := make([]T, len(records))
	for i, record := range records {
		items[i] = shape(record)
	}
	return items
}
