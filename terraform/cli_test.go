package terraform

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/hashicorp/terraform-plugin-framework/providerserver"
	"github.com/hashicorp/terraform-plugin-go/tfprotov6"
	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/plancheck"
	"github.com/hashicorp/terraform-plugin-testing/terraform"

	"github.com/shoaldb/shoal/node/nodetest"
)

// TestWithCLI takes the shipped example through its life with a real tofu or terraform.
func TestWithCLI(t *testing.T) {
	cli, err := exec.LookPath("tofu")
	if err != nil {
		cli, err = exec.LookPath("terraform")
	}
	if err != nil {
		t.Skip("SKIPPED: neither tofu nor terraform is on the PATH")
	}
	c := nodetest.Start(t, "z1", "z1")
	for name, value := range map[string]string{
		// Given a path, the suite downloads no CLI; and the provider is served from this process.
		"TF_ACC_TERRAFORM_PATH": cli, "TF_ACC_TERRAFORM_VERSION": "", "CHECKPOINT_DISABLE": "1",
		"TF_ACC_PROVIDER_HOST": "github.com", "TF_ACC_PROVIDER_NAMESPACE": "shoaldb",
		"SHOAL_ENDPOINT": c.URL, "SHOAL_TOKEN": c.Token, "SHOAL_CA_CERTIFICATE": "",
	} {
		t.Setenv(name, value)
	}

	config := string(must(os.ReadFile("../examples/terraform/main.tf")))
	// edit changes the configuration for the next step and those after it.
	edit := func(old, changed string) string {
		if !strings.Contains(config, old) {
			t.Fatalf("the example lacks %q", old)
		}
		config = strings.Replace(config, old, changed, 1)
		return config
	}
	// A plain variable would be read after all the calls of edit.
	same := func() string { return config }
	plans := func(address string, action plancheck.ResourceActionType) resource.ConfigPlanChecks {
		return resource.ConfigPlanChecks{PreApply: []plancheck.PlanCheck{plancheck.ExpectResourceAction(address, action)}}
	}
	imports := func(address, id, key string, spelled ...string) resource.TestStep {
		return resource.TestStep{
			ResourceName: address, ImportState: true, ImportStateId: id, ImportStateVerify: true,
			ImportStateVerifyIdentifierAttribute: key, ImportStateVerifyIgnore: spelled,
		}
	}
	rowsKept := func(*terraform.State) error {
		if got := c.SQL("store", "SELECT COUNT(*) FROM sales.orders"); got != "[[2]]" {
			return fmt.Errorf("the orders count %s", got)
		}
		return nil
	}
	const orders, tenant, lastColumn = "shoal_table.orders", "shoal_tenant.store", `default_expression = "CURRENT_TIMESTAMP" },`
	const note = "\n" + `{ name = "note", type = "INT" },`

	resource.UnitTest(t, resource.TestCase{
		ProtoV6ProviderFactories: map[string]func() (tfprotov6.ProviderServer, error){"shoal": providerserver.NewProtocol6WithError(New("test"))},
		Steps: []resource.TestStep{
			{Config: same(), Check: resource.TestCheckResourceAttr("data.shoal_tenant.store", "units.#", "1")},
			imports(tenant, "store", "name"),
			imports("shoal_database.sales", "store/sales", "name"),
			imports("shoal_table_group.by_customer", "store/by_customer", "name"),
			imports(orders, "store/sales/orders", "name", "partition_by", "timeouts"),
			imports("shoal_token.app", "", "id", "token"),
			imports("shoal_cluster_parameters.night", "partition_balance_time", "values.partition_balance_time"),
			{
				PreConfig: func() { c.SQL("store", "INSERT INTO sales.orders (customer_id, number) VALUES (1, 'a'), (2, 'b')") },
				Config:    edit(lastColumn, lastColumn+note), ConfigPlanChecks: plans(orders, plancheck.ResourceActionUpdate), Check: rowsKept,
			},
			{Config: edit(`"INT"`, `"int(11)"`), PlanOnly: true},
			{Config: edit(`"int(11)"`, `"bigint"`), ConfigPlanChecks: plans(orders, plancheck.ResourceActionUpdate), Check: rowsKept},
			{Config: edit("default     = 1", "default     = 2"), ConfigPlanChecks: plans(tenant, plancheck.ResourceActionUpdate), Check: rowsKept},
			{
				PreConfig: func() { c.SQL("store", "DROP INDEX by_number ON sales.orders") },
				Config:    same(), ConfigPlanChecks: plans(orders, plancheck.ResourceActionUpdate), Check: rowsKept,
			},
			{Config: strings.Replace(same(), `{ name = "note", type = "bigint" },`, "", 1), ExpectError: regexp.MustCompile("would lose data")},
			{Config: same(), Destroy: true, ExpectError: regexp.MustCompile("would lose data")},
			{
				PreConfig: func() { c.Job("DELETE", "/v1/tenants/store?allow_data_loss=true", nil) },
				Config:    same(), ConfigPlanChecks: plans(tenant, plancheck.ResourceActionCreate),
			},
		},
		CheckDestroy: func(*terraform.State) error {
			if left := c.Get("/v1/tenants").String("items"); left != "[]" {
				return fmt.Errorf("tenants are left: %s", left)
			}
			return nil
		},
	})
}
