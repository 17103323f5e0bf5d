package testbed

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
)

// AggregateRoles fills the built-in roles admin, edit and view from the roles that are installed now. A cluster
// without kube-controller-manager leaves them empty.
func (c *Cluster) AggregateRoles(ctx context.Context) error {
	manager, err := c.StartControllerManager("clusterrole-aggregation")
	if err != nil {
		return err
	}
	defer manager.Kill()
	return Until(ctx, time.Minute, func() error {
		resources, err := c.Kubectl(ctx, "", "get", "clusterrole", "edit", "--output=jsonpath={.rules[*].resources}")
		for _, wanted := range []string{"sotttokens/status", "tokensources", "secrets", "pods/log"} {
			if !strings.Contains(resources, wanted) {
				return errors.Join(fmt.Errorf("the role edit lacks %s", wanted), err)
			}
		}
		return nil
	})
}
