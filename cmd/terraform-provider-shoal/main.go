// Command terraform-provider-shoal is the plugin that Terraform and OpenTofu start.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"

	"github.com/hashicorp/terraform-plugin-framework/provider"
	"github.com/hashicorp/terraform-plugin-framework/providerserver"

	"github.com/shoaldb/shoal/terraform"
)

// version is set by the linker.
var version = "dev"

func main() {
	debug := flag.Bool("debug", false, "serve until interrupted, and print the TF_REATTACH_PROVIDERS that reaches this process")
	showVersion := flag.Bool("version", false, "print the version")
	flag.Parse()
	if *showVersion {
		fmt.Println(version)
		return
	}
	err := providerserver.Serve(context.Background(), func() provider.Provider { return terraform.New(version) },
		providerserver.ServeOpts{Address: "github.com/shoaldb/shoal", Debug: *debug})
	if err != nil {
		log.Fatal(err)
	}
}
