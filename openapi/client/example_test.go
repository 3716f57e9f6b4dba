package client_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/shoaldb/shoal/openapi/client"
)

// This creates a tenant and a table, and writes and reads a row.
func Example() {
	ctx := context.Background()
	shoal, err := client.New(os.Getenv("SHOAL_ENDPOINT"), os.Getenv("SHOAL_TOKEN"))
	if err != nil {
		log.Fatal(err)
	}
	finish := func(job *client.Job, err error) {
		if err == nil {
			job, err = shoal.WaitForJob(ctx, job)
		}
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(job.Kind, job.State)
	}

	finish(shoal.PutTenant(ctx, "library", nil, client.TenantSpec{Memory: new("128MiB")}))
	finish(shoal.PutTable(ctx, "library", "test", "books", nil, client.Table{
		Columns:    []client.ColumnShape{{Name: "isbn", Type: "bigint"}, {Name: "title", Type: "varchar(200)"}},
		PrimaryKey: []string{"isbn"},
	}))

	key := []string{"9780141439518"}
	if _, err := shoal.PutRow(ctx, "library", "test", "books", key, nil, map[string]any{"title": "Pride and Prejudice"}); err != nil {
		log.Fatal(err)
	}
	answer, err := shoal.RunSQL(ctx, "library", nil, client.Script{SQL: "SELECT isbn, title FROM books WHERE isbn > ?", Args: []any{0}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(answer.Results[0].Rows)
	// Output:
	// tenant succeeded
	// ddl succeeded
	// [[9780141439518 Pride and Prejudice]]
}
