// Command specgen writes the OpenAPI document of package api to a file.
package main

import (
	"log"
	"os"

	"github.com/shoaldb/shoal/api"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: specgen FILE")
	}
	spec, err := api.Spec()
	if err == nil {
		err = os.WriteFile(os.Args[1], append(spec, '\n'), 0o644)
	}
	if err != nil {
		log.Fatal(err)
	}
}
