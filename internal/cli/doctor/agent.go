package doctor

import (
	"context"
	"fmt"
	"slices"

	corev1 "k8s.io/api/core/v1"
)

// checkAgents looks for a sott-agent that cannot give the app a valid token at every moment.
func (p *podCheck) checkAgents(ctx context.Context) {
	for _, a := range agentsOf(p.spec) {
		p.checkAgentRuns(a)
		isSidecar := p.checkAgentIsSidecar(a)
		if a.unresolved {
			p.skip("the folders of the agent %q in namespace %q: they depend on a variable", a.Name, p.namespace)
			continue
		}
		if isSidecar {
			p.checkAgentProbe(a)
		}
		p.checkAgentSource(ctx, a)
		p.checkAgentDestination(a)
	}
}

// findInAgent reports a problem whose cause is a sentence about the agent, less its subject.
func (p *podCheck) findInAgent(a agent, check, predicate, fix string) {
	p.find(asProblem, check, fmt.Sprintf("The agent %q %s", a.Name, predicate), fix)
}

func (p *podCheck) checkAgentIsSidecar(a agent) (isSidecar bool) {
	const check = "AgentNotSidecar"
	switch {
	case p.initPosition(a.Name) < 0:
		p.findInAgent(a, check,
			"is an ordinary container, so the app may start before it, "+
				"and reads expired tokens while the pod terminates",
			"move it to initContainers, with restartPolicy: Always and a startup probe")
	case !restartsAlways(a.Container):
		p.findInAgent(a, check, "is a plain init container and never ends, so the app never starts",
			"give it restartPolicy: Always and a startup probe")
	default:
		return true
	}
	return false
}

// initPosition returns a container's place among the init containers, or -1.
func (p *podCheck) initPosition(name string) int {
	return slices.IndexFunc(p.spec.InitContainers, func(c corev1.Container) bool { return c.Name == name })
}

func (p *podCheck) checkAgentProbe(a agent) {
	const check = "AgentProbe"
	if a.to == "" {
		return // The destination has a finding.
	}
	fix := fmt.Sprintf("give it a startupProbe that runs [/sott-agent, --check, --to=%s]", a.to)
	if a.StartupProbe == nil {
		p.findInAgent(a, check, "has no startup probe, so the app may start before there is a token", fix)
		return
	}
	var probe agentCommand
	if exec := a.StartupProbe.Exec; exec != nil {
		probe, _ = parseAgentCommand(exec.Command, a.Container)
	}
	if !probe.check || probe.to != a.to {
		p.findInAgent(a, check, "has a startup probe that does not check the folder that it writes", fix)
	}
}

// startingReasons are those for which a container waits in a pod that starts as it should.
var startingReasons = []string{"", "ContainerCreating", "PodInitializing"}

func (p *podCheck) checkAgentRuns(a agent) {
	if p.pod == nil {
		return
	}
	for _, status := range slices.Concat(p.pod.Status.InitContainerStatuses, p.pod.Status.ContainerStatuses) {
		waiting := status.State.Waiting
		if status.Name == a.Name && waiting != nil && !slices.Contains(startingReasons, waiting.Reason) {
			p.findInAgent(a, "AgentNotRunning", "is not running: "+waiting.Reason,
				fmt.Sprintf("see `kubectl describe pod %s`, and `kubectl logs %[1]s -c %s`", p.pod.Name, a.Name))
		}
	}
}
