package testcluster

import (
	"testing"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/schema"
)

// Define returns the table that a CREATE TABLE statement defines.
func Define(t testing.TB, text string) *schema.Table {
	t.Helper()
	statement, err := grammar.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	change, err := define.Create(statement.(*grammar.CreateTable), catalog.DefaultDatabase, schema.DefaultCollation)
	if err != nil {
		t.Fatal(err)
	}
	return change.Table
}
