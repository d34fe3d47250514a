package standin

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// BadFPGAImage is an FPGA image that fails to load.
// An FPGA image is the design that is loaded into the chip. It has nothing to do with a container's image.
const BadFPGAImage = "agfi-00000000000000bad"

// FPGAImageFile is where a container finds the name of the image in its first FPGA.
// A real instance has no such file. The stand-in gives the FPGA in slot N the PCI address 0000:34:0N.0.
const FPGAImageFile = "/sys/bus/pci/devices/0000:34:00.0/image"

// realCommands are the only real programs that a boot script can run. They are harmless.
var realCommands = []string{"awk", "cat", "chmod", "cp", "mkdir"}

// stubCommands become shell functions. Each records its call in $ROOT/commands, and then runs the code that is given here.
var stubCommands = map[string]string{
	"poweroff":  "",
	"systemctl": "",
	"iptables":  "",
	// The script calls "mount --bind SOURCE TARGET". A copy takes the place of the mount.
	// SOURCE ends in a slash, so the added dot makes cp copy the folder's contents.
	"mount": `cp -R "$2". "$3"`,
	// The arguments are "-S SLOT -I IMAGE". The stub fails for BadFPGAImage or an empty slot, and otherwise writes the image's name.
	"fpga-load-local-image": `[ "$4" != ` + BadFPGAImage + ` ] && [ -e "$ROOT/sys/bus/pci/devices/0000:34:0$2.0" ] &&
		printf %s "$4" >"$ROOT/sys/bus/pci/devices/0000:34:0$2.0/image"`,
	// The arguments are "-S SLOT". The output imitates AWS's tool. The script reads only the PCI address, which comes last.
	"fpga-describe-local-image": `printf 'AFI 0 none cleared 1 ok 0 0x10212415\nAFIDEVICE %s 0x1d0f 0x9048 0000:34:0%s.0\n' "$2" "$2"`,
}

// bootResult is what a boot script did.
type bootResult struct {
	// root is the folder that stands for the instance's file system.
	root string
	// commands has the calls of stubs, and then the script's own output.
	commands   string
	poweredOff bool
	// powerOffAt is the time at which a service that the script started will power the instance off.
	// It is zero if there is no such service.
	powerOffAt time.Time
	// cluster is the cluster that the instance will join, and gpus is how many GPUs it will offer there.
	// On AWS the ECS agent, a program on each instance, does the joining.
	cluster string
	gpus    int
}

// powerOffCondition captures the Unix time in the systemd unit that powers an instance off at its deadline.
var powerOffCondition = regexp.MustCompile(`-ge (\d+) \].*poweroff`)

// boot runs an instance's boot script, with /etc, /run and /sys moved into the folder root, and reads what it did.
func boot(inst *instance, root string) bootResult {
	result := bootResult{root: root}
	if err := createFileSystem(inst, root); err != nil {
		result.commands = "the stand-in could not boot: " + err.Error()
		result.poweredOff = true
		return result
	}

	output := runBootScript(inst.bootScript, root)
	result.commands = readInstanceFile(root, "commands") + output
	result.poweredOff = strings.Contains("\n"+result.commands, "\npoweroff")

	unit := readInstanceFile(root, "etc/systemd/system/execplan-deadline.service")
	match := powerOffCondition.FindStringSubmatch(unit)
	if match != nil && strings.Contains(result.commands, "systemctl start") {
		seconds, _ := strconv.ParseInt(match[1], 10, 64)
		result.powerOffAt = time.Unix(seconds, 0)
	}

	agentSettings := parseSettings(readInstanceFile(root, "etc/ecs/ecs.config"))
	result.cluster = agentSettings["ECS_CLUSTER"]
	if agentSettings["ECS_ENABLE_GPU_SUPPORT"] == "true" && !inst.hasFPGAs() {
		result.gpus = inst.devices
	}
	return result
}

// runBootScript returns the script's output. As on a real instance, its exit status does not matter.
func runBootScript(script, root string) string {
	var stubs strings.Builder
	for name, body := range stubCommands {
		fmt.Fprintf(&stubs, "%s() {\necho %[1]s \"$@\" >>\"$ROOT/commands\"\n%s\n}\n", name, body)
	}
	relocate := strings.NewReplacer("/etc/", root+"/etc/", "/sys/", root+"/sys/", "/run/", root+"/run/")

	cmd := exec.Command("bash", "-c", stubs.String()+relocate.Replace(script))
	cmd.Env = []string{"PATH=" + filepath.Join(root, "bin"), "ROOT=" + root}
	output, _ := cmd.CombinedOutput()
	return string(output)
}

// readInstanceFile returns a file that a boot script wrote, with the paths in it as they would be on a real instance.
// It returns an empty string if the script did not get far enough to write the file.
func readInstanceFile(root, name string) string {
	content, _ := os.ReadFile(filepath.Join(root, name))
	return strings.ReplaceAll(string(content), root, "")
}

// parseSettings reads lines of the form NAME=value.
func parseSettings(text string) map[string]string {
	settings := map[string]string{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		settings[name] = value
	}
	return settings
}

// createFileSystem makes the folders, programs and devices that a boot script expects.
func createFileSystem(inst *instance, root string) error {
	for _, dir := range []string{"bin", "etc/ecs", "etc/systemd/system", "sys/bus/pci/devices"} {
		if err := os.MkdirAll(filepath.Join(root, dir), 0o755); err != nil {
			return err
		}
	}
	for _, name := range realCommands {
		program, err := exec.LookPath(name)
		if err != nil {
			return err
		}
		if err := os.Symlink(program, filepath.Join(root, "bin", name)); err != nil {
			return err
		}
	}

	if !inst.hasFPGAs() {
		return nil
	}
	for slot := range inst.devices {
		device := filepath.Join(root, fmt.Sprintf("sys/bus/pci/devices/0000:34:0%d.0", slot))
		if err := os.MkdirAll(device, 0o755); err != nil {
			return err
		}
		// resource0 is the file through which a program reaches a PCI device's memory. The boot script changes its mode.
		if err := os.WriteFile(filepath.Join(device, "resource0"), nil, 0o600); err != nil {
			return err
		}
	}
	return nil
}
