package doctor

import (
	"fmt"
	"slices"

	corev1 "k8s.io/api/core/v1"
)

// checkAgents looks for anything that keeps one of the pod's agents from giving the app a valid token at all times.
func (c *workloadChecker) checkAgents() {
	for _, a := range agentsOf(c.spec) {
		c.pointAt(a.Container, "")
		c.checkAgentRuns(a)
		isSidecar := c.checkAgentIsSidecar(a)
		if a.hasUnknownVariable {
			c.noteUnchecked("the folders of the agent %q in namespace %q: they depend on a variable",
				a.Name, c.namespace)
			continue
		}
		if isSidecar {
			c.checkAgentProbe(a)
		}
		c.checkAgentSource(a)
		c.checkAgentDestination(a)
	}
}

// reportAgentProblem reports a problem of an agent. The predicate completes a sentence that begins "The agent NAME".
func (c *workloadChecker) reportAgentProblem(a agent, check, predicate, fix string) {
	c.reportFault(severityProblem, check, fmt.Sprintf("The agent %q %s", a.Name, predicate), fix)
}

// checkAgentIsSidecar reports an agent that is not a sidecar, and returns false for it. A sidecar is an init container
// with restartPolicy: Always.
func (c *workloadChecker) checkAgentIsSidecar(a agent) (isSidecar bool) {
	const check = "AgentNotSidecar"
	switch {
	case c.initContainerIndex(a.Name) < 0:
		c.reportAgentProblem(a, check,
			"is an ordinary container, so the app may start before it, "+
				"and reads expired tokens while the pod terminates",
			"move it to initContainers, with restartPolicy: Always and a startup probe")
	case !restartsAlways(a.Container):
		c.reportAgentProblem(a, check, "is a plain init container and never ends, so the app never starts",
			"give it restartPolicy: Always and a startup probe")
	default:
		return true
	}
	return false
}

// initContainerIndex returns a container's index among the init containers, or -1 if it is not one of them.
func (c *workloadChecker) initContainerIndex(name string) int {
	return slices.IndexFunc(c.spec.InitContainers, func(container corev1.Container) bool {
		return container.Name == name
	})
}

// checkAgentProbe checks that the agent has a startup probe that holds the app back until its folder has a token.
func (c *workloadChecker) checkAgentProbe(a agent) {
	const check = "AgentProbe"
	if a.to == "" {
		return // checkAgentDestination reports the missing --to.
	}
	fix := fmt.Sprintf("give it a startupProbe that runs [/sott-agent, --check, --to=%s]", a.to)
	if a.StartupProbe == nil {
		c.reportAgentProblem(a, check, "has no startup probe, so the app may start before there is a token", fix)
		return
	}
	var probe agentCommand
	if exec := a.StartupProbe.Exec; exec != nil {
		probe, _ = parseAgentCommand(exec.Command, a.Container)
	}
	if !probe.checkOnly || probe.to != a.to {
		c.reportAgentProblem(a, check, "has a startup probe that does not check the folder that it writes", fix)
	}
}

// startingReasons are the reasons for which a container waits during a normal start of its pod.
var startingReasons = []string{"", "ContainerCreating", "PodInitializing"}

// checkAgentRuns reports an agent whose container waits for any other reason, such as CrashLoopBackOff.
func (c *workloadChecker) checkAgentRuns(a agent) {
	if c.pod == nil {
		return
	}
	for _, status := range slices.Concat(c.pod.Status.InitContainerStatuses, c.pod.Status.ContainerStatuses) {
		waiting := status.State.Waiting
		if status.Name == a.Name && waiting != nil && !slices.Contains(startingReasons, waiting.Reason) {
			c.reportAgentProblem(a, "AgentNotRunning", "is not running: "+waiting.Reason,
				fmt.Sprintf("see `kubectl describe pod %s`, and `kubectl logs %[1]s -c %s`", c.pod.Name, a.Name))
		}
	}
}
