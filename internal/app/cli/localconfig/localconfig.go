// Package localconfig has the flags that configure a planner on this machine. The commands serve, run, backup and restore share them.
package localconfig

import (
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/local"
)

// FlagNames lists the flags that AddFlags adds.
var FlagNames = []string{"config", "data", "allow-net", "runner"}

// Flags holds the values of the flags.
type Flags struct {
	configFile      string
	dataDir         string
	allowedNetworks []string
	// engine is the value of --runner, which chooses the container engine. It does not name the runner of a pool.
	engine command.Choice
}

// AddDataFlags adds only the flags that find the data folder, which are --config and --data.
func AddDataFlags(cmd *cobra.Command) *Flags {
	f := &Flags{}
	cmd.Flags().StringVar(&f.configFile, "config", "", "the configuration `FILE`")
	cmd.Flags().StringVar(&f.dataDir, "data", "", "the `DIR` for jobs, logs and images (default ~/.local/share/execplan)")
	cobra.CheckErr(cmd.MarkFlagDirname("data"))
	return f
}

// AddFlags adds the flags of a command that starts a planner.
func AddFlags(cmd *cobra.Command) *Flags {
	f := AddDataFlags(cmd)
	cmd.Flags().StringSliceVar(&f.allowedNetworks, "allow-net", nil,
		"a private network (`CIDR`) that images, storage and callouts may be in")
	f.engine = command.Choice{Allowed: config.Engines}
	f.engine.AddFlag(cmd, "runner", "", "what runs containers (default auto: Docker or Podman if one answers, else builtin)")
	return f
}

// Load returns the settings of the configuration file, or else the defaults, with the flags applied on top.
func (f *Flags) Load() (config.Config, error) {
	settings, err := f.readFile()
	if err != nil {
		return config.Config{}, err
	}

	if f.engine.Value != "" {
		settings.Runner.Engine = f.engine.Value
	}
	for _, text := range f.allowedNetworks {
		network, err := config.ParseNetwork(text)
		if err != nil {
			return config.Config{}, fmt.Errorf("--allow-net: %w", err)
		}
		settings.AllowNet = append(settings.AllowNet, network)
	}

	settings.Data, err = f.chooseDataDir(settings.Data)
	if err != nil {
		return config.Config{}, err
	}
	return settings, nil
}

func (f *Flags) readFile() (config.Config, error) {
	if f.configFile == "" {
		return config.Default(), nil
	}
	return config.Load(f.configFile)
}

func (f *Flags) chooseDataDir(configured string) (string, error) {
	if f.dataDir != "" {
		return filepath.Abs(f.dataDir)
	}
	if configured != "" {
		return filepath.Abs(configured)
	}
	return local.DefaultData()
}
