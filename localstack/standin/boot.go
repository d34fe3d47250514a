package standin

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// BadFPGAImage is an image that fails to load.
const BadFPGAImage = "agfi-00000000000000bad"

// FPGAImageFile is where a container finds the name of the image in its first FPGA.
const FPGAImageFile = "/sys/bus/pci/devices/0000:34:00.0/image"

// stubs are all the commands that a boot script has, beside a few harmless real ones.
// Each notes that it was called, and then runs this.
var stubs = map[string]string{
	"poweroff":  "",
	"systemctl": "",
	"iptables":  "",
	"mount":     `cp -R "$2". "$3"`,
	"fpga-load-local-image": `[ "$4" != ` + BadFPGAImage + ` ] && [ -e "$ROOT/sys/bus/pci/devices/0000:34:0$2.0" ] &&
		printf %s "$4" >"$ROOT/sys/bus/pci/devices/0000:34:0$2.0/image"`,
	"fpga-describe-local-image": `printf 'AFI 0 none cleared 1 ok 0 0x10212415\nAFIDEVICE %s 0x1d0f 0x9048 0000:34:0%s.0\n' "$2" "$2"`,
}

type booted struct {
	root, commands string
	poweredOff     bool
	deadline       time.Time
	cluster        string
	gpus           int
}

var deadlineUnit = regexp.MustCompile(`-ge (\d+) \].*poweroff`)

// boot runs an instance's script, with /etc, /run and /sys moved into a folder of its own, and reads what it did.
func (a *AWS) boot(i *instance) booted {
	b := booted{root: filepath.Join(a.dir, "instances", i.id)}
	read := func(path string) string {
		content, _ := os.ReadFile(filepath.Join(b.root, path)) // the script may not have got that far
		return strings.ReplaceAll(string(content), b.root, "")
	}
	if err := b.furnish(i); err != nil {
		b.commands, b.poweredOff = "the stand-in could not boot: "+err.Error(), true
		return b
	}
	var functions strings.Builder
	for name, body := range stubs {
		fmt.Fprintf(&functions, "%s() {\necho %[1]s \"$@\" >>\"$ROOT/commands\"\n%s\n}\n", name, body)
	}
	script := exec.Command("bash", "-c", functions.String()+strings.NewReplacer("/etc/", b.root+"/etc/", "/sys/", b.root+"/sys/", "/run/", b.root+"/run/").Replace(i.script))
	script.Env = []string{"PATH=" + filepath.Join(b.root, "bin"), "ROOT=" + b.root}
	said, _ := script.CombinedOutput() // as on an instance, only what it did counts

	b.commands = read("commands") + string(said)
	b.poweredOff = strings.Contains("\n"+b.commands, "\npoweroff")
	if m := deadlineUnit.FindStringSubmatch(read("etc/systemd/system/execplan-deadline.service")); m != nil && strings.Contains(b.commands, "systemctl start") {
		seconds, _ := strconv.ParseInt(m[1], 10, 64)
		b.deadline = time.Unix(seconds, 0)
	}
	for line := range strings.Lines(read("etc/ecs/ecs.config")) {
		switch name, value, _ := strings.Cut(strings.TrimSpace(line), "="); {
		case name == "ECS_CLUSTER":
			b.cluster = value
		case name == "ECS_ENABLE_GPU_SUPPORT" && value == "true" && i.kind[0] != 'f':
			b.gpus = i.devices
		}
	}
	return b
}

func (b booted) furnish(i *instance) error {
	var errs []error
	in := func(path string) string { return filepath.Join(b.root, path) }
	for _, dir := range []string{"bin", "etc/ecs", "etc/systemd/system", "sys/bus/pci/devices"} {
		errs = append(errs, os.MkdirAll(in(dir), 0o755))
	}
	for _, name := range []string{"awk", "cat", "chmod", "cp", "mkdir"} {
		path, err := exec.LookPath(name)
		errs = append(errs, err, os.Symlink(path, in("bin/"+name)))
	}
	for slot := range i.devices {
		if folder := in(fmt.Sprintf("sys/bus/pci/devices/0000:34:0%d.0", slot)); i.kind[0] == 'f' {
			errs = append(errs, os.MkdirAll(folder, 0o755), os.WriteFile(folder+"/resource0", nil, 0o600))
		}
	}
	return errors.Join(errs...)
}
