package servecmd

import (
	"context"
	"fmt"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/localconfig"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/local"
	"github.com/execplan/execplan/internal/base/yamldoc"
)

type serveFlags struct {
	local      *localconfig.Flags
	listen     string
	usersFile  string
	issuer     string
	trustUsers bool
	upstreams  []string
	logFormat  command.Choice
	cores      optionalNumber
	memory     optionalNumber
}

func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a planner for this machine",
		Long: "Run a planner for this machine. With no way to sign in it has one user, and listens only on loopback. " +
			"Jobs go on if it is stopped, and it takes them up again when it starts.",
		Args: command.ExactArgs(0),
	}
	flags := addServeFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := flags.loadConfig()
		if err != nil {
			return err
		}
		return serve(cmd, settings, newLogger(cmd.ErrOrStderr(), flags.logFormat.Value))
	}
	return cmd
}

func addServeFlags(cmd *cobra.Command) *serveFlags {
	f := &serveFlags{
		local:     localconfig.AddFlags(cmd),
		logFormat: command.Choice{Allowed: []string{"text", "json"}},
		cores:     optionalNumber{parse: yamldoc.ParseNumber},
		memory:    optionalNumber{parse: yamldoc.ParseSizeGiB},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.listen, "listen", "", "the `ADDRESS` to listen on (default "+config.Default().Listen+")")
	flags.StringVar(&f.usersFile, "users", "", "let the users of this htpasswd `FILE` sign in")
	flags.StringVar(&f.issuer, "oidc-issuer", "",
		"let users sign in with the tokens that this provider's `URL` gives for the audience "+config.DefaultClient)
	flags.BoolVar(&f.trustUsers, "trust-users", false, "allow sign-in although the runner cannot keep users' jobs apart")
	flags.StringArrayVar(&f.upstreams, "upstream", nil, "also ask the planner at this `URL`, and stand in for it")
	flags.Var(&f.cores, "cores", "`N` cores in the pool; 0 for no pool (default: this machine's)")
	flags.Var(&f.memory, "memory", "`GIB` of memory in the pool (default: this machine's)")
	f.logFormat.AddFlag(cmd, "log-format", "", "how the log is written to standard error (default text)")
	return f
}

// loadConfig returns the configuration with all of serve's flags applied. --cores and --memory change the first pool.
func (f *serveFlags) loadConfig() (config.Config, error) {
	settings, err := f.local.Load()
	if err != nil {
		return config.Config{}, err
	}
	if err := settings.AddSignIn(f.usersFile, f.issuer); err != nil {
		return config.Config{}, err
	}
	for _, address := range f.upstreams {
		if err := settings.AddUpstream(address); err != nil {
			return config.Config{}, fmt.Errorf("--upstream: %w", err)
		}
	}

	if f.trustUsers {
		settings.Runner.TrustUsers = true
	}
	if f.listen != "" {
		settings.Listen = f.listen
	}
	settings.Pools = settings.PoolsOrDefault()
	if f.cores.value != nil {
		settings.Pools[0].Cores = f.cores.value
	}
	if f.memory.value != nil {
		settings.Pools[0].Memory = f.memory.value
	}
	return settings, nil
}

func newLogger(w io.Writer, format string) *slog.Logger {
	if format == "json" {
		return slog.New(slog.NewJSONHandler(w, nil))
	}
	return slog.New(slog.NewTextHandler(w, nil))
}

// serve runs a planner until a signal stops it.
func serve(cmd *cobra.Command, settings config.Config, log *slog.Logger) error {
	ctx, stopCatchingSignals := withStopSignal(cmd.Context())
	defer stopCatchingSignals()
	slog.SetDefault(log)

	planner, err := local.Open(ctx, settings, log)
	if err != nil {
		return err
	}
	logPools(log, planner.Pools)
	fmt.Fprintf(cmd.OutOrStdout(), "Listening on %s with data in %s\n", planner.URL, settings.Data)

	unregister := context.AfterFunc(ctx, func() {
		stopCatchingSignals() // A second signal then ends the program at once.
		log.Info("stopping; calls that are under way may finish, and running jobs go on")
	})
	defer unregister()
	return planner.Serve(ctx)
}

func logPools(log *slog.Logger, pools local.Pools) {
	if pools.Problem != "" {
		log.Error(pools.Problem)
	}
	for _, warning := range pools.Warnings {
		log.Warn(warning)
	}
	for _, pool := range pools.List {
		log.Info(fmt.Sprintf("pool %s has %s, on %s", pool.Name, pool.Capacity, pools.Engine))
	}
}

// optionalNumber is the value of a flag that takes a number or a size, written as in a request. It implements pflag.Value.
type optionalNumber struct {
	// value is nil if the flag was not given. Zero is a value like any other.
	value *float64
	parse func(string) (float64, error)
}

func (n *optionalNumber) Type() string {
	return "number"
}

func (n *optionalNumber) String() string {
	if n.value == nil {
		return ""
	}
	return fmt.Sprint(*n.value)
}

func (n *optionalNumber) Set(text string) error {
	number, err := n.parse(text)
	if err != nil {
		return err
	}
	n.value = &number
	return nil
}
