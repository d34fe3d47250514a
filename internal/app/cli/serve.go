package cli

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/local"
	"github.com/execplan/execplan/internal/base/yamldoc"
)

// machine holds the flags of every command that starts a planner on this machine.
type machine struct {
	file, data string
	allowNet   []string
	engine     choice
}

func (m *machine) addDataFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&m.file, "config", "", "the configuration `FILE`")
	cmd.Flags().StringVar(&m.data, "data", "", "the `DIR` for jobs, logs and images (default ~/.local/share/execplan)")
	cobra.CheckErr(cmd.MarkFlagDirname("data"))
}

func (m *machine) addFlags(cmd *cobra.Command) {
	m.addDataFlags(cmd)
	cmd.Flags().StringSliceVar(&m.allowNet, "allow-net", nil, "a private network (`CIDR`) that images, storage and callouts may be in")
	m.engine = choice{allowed: config.Engines}
	m.engine.addTo(cmd, "runner", "", "what runs containers (default auto: Docker or Podman if one answers, else builtin)")
}

// config returns the configuration file's settings with the flags over them.
func (m *machine) config() (c config.Config, err error) {
	if c = config.Default(); m.file != "" {
		if c, err = config.Load(m.file); err != nil {
			return c, err
		}
	}
	c.Runner.Engine = cmp.Or(m.engine.value, c.Runner.Engine)
	for _, text := range m.allowNet {
		network, err := config.ParseNetwork(text)
		if err != nil {
			return c, fmt.Errorf("--allow-net: %w", err)
		}
		c.AllowNet = append(c.AllowNet, network)
	}
	if c.Data = cmp.Or(m.data, c.Data); c.Data == "" {
		c.Data, err = local.DefaultData()
		return c, err
	}
	c.Data, err = filepath.Abs(c.Data)
	return c, err
}

func serveCommand() *cobra.Command {
	var m machine
	var listen, users, provider string
	var trustUsers bool
	var upstreams []string
	logFormat := choice{allowed: []string{"text", "json"}}
	cores, memory := quantity{parse: yamldoc.ParseNumber}, quantity{parse: yamldoc.ParseSize}
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a planner for this machine",
		Long:  "Run a planner for this machine. With no way to sign in it has one user, and listens only on loopback. Jobs go on if it is stopped, and it takes them up again when it starts.",
		Args:  takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := m.config()
			if err != nil {
				return err
			}
			if err := c.AddSignIn(users, provider); err != nil {
				return err
			}
			for _, address := range upstreams {
				if err := c.AddUpstream(address); err != nil {
					return fmt.Errorf("--upstream: %w", err)
				}
			}
			c.Runner.TrustUsers = c.Runner.TrustUsers || trustUsers
			c.Listen, c.Pools = cmp.Or(listen, c.Listen), c.WantedPools()
			c.Pools[0].Cores = cmp.Or(cores.value, c.Pools[0].Cores)
			c.Pools[0].Memory = cmp.Or(memory.value, c.Pools[0].Memory)
			return serve(cmd, c, logFormat.value)
		},
	}
	m.addFlags(cmd)
	cmd.Flags().StringVar(&listen, "listen", "", "the `ADDRESS` to listen on (default "+config.Default().Listen+")")
	cmd.Flags().StringVar(&users, "users", "", "let the users of this htpasswd `FILE` sign in")
	cmd.Flags().StringVar(&provider, "oidc-issuer", "", "let users sign in with the tokens that this provider's `URL` gives for the audience "+config.DefaultClient)
	cmd.Flags().BoolVar(&trustUsers, "trust-users", false, "allow sign-in although the runner cannot keep users' jobs apart")
	cmd.Flags().StringArrayVar(&upstreams, "upstream", nil, "also ask the planner at this `URL`, and stand in for it")
	logFormat.addTo(cmd, "log-format", "", "how the log is written to standard error (default text)")
	cmd.Flags().Var(&cores, "cores", "`N` cores in the pool; 0 for no pool (default: this machine's)")
	cmd.Flags().Var(&memory, "memory", "`GIB` of memory in the pool (default: this machine's)")
	return cmd
}

func serve(cmd *cobra.Command, c config.Config, logFormat string) error {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
	if logFormat == "json" {
		log = slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), nil))
	}
	slog.SetDefault(log)
	planner, err := local.Open(ctx, c, log)
	if err != nil {
		return err
	}

	if planner.Pools.Trouble != "" {
		log.Error(planner.Pools.Trouble)
	}
	for _, warning := range planner.Pools.Warnings {
		log.Warn(warning)
	}
	for _, pool := range planner.Pools.List {
		log.Info(fmt.Sprintf("pool %s has %s, on %s", pool.Name, pool.Capacity, planner.Pools.Engine))
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Listening on %s with data in %s\n", planner.URL, c.Data)
	defer context.AfterFunc(ctx, func() {
		stop() // so that a second signal ends it at once
		log.Info("stopping; calls that are under way may finish, and running jobs go on")
	})()
	return planner.Serve(ctx)
}

// quantity is a flag that is read as a request's numbers and sizes are. Its value is nil until it is given.
type quantity struct {
	value *float64
	parse func(string) (float64, error)
}

func (q *quantity) Type() string { return "number" }

func (q *quantity) String() string {
	if q.value == nil {
		return ""
	}
	return fmt.Sprint(*q.value)
}

func (q *quantity) Set(text string) error {
	n, err := q.parse(text)
	q.value = &n
	return err
}
