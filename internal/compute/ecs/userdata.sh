#!/bin/bash
# Prepares an instance for its one job. The planner puts the variables above this line.
# If any step fails the instance powers off, which terminates it, and never joins the cluster.
set -Eeuo pipefail
trap poweroff ERR

# The instance ends itself with its booking, whatever becomes of the planner.
cat >/etc/systemd/system/execplan-deadline.service <<UNIT
[Service]
ExecStart=/bin/sh -c 'until [ "\$\$(date +%%s)" -ge $DEADLINE ]; do sleep 5; done; poweroff'
Restart=on-failure
[Install]
WantedBy=multi-user.target
UNIT
systemctl enable execplan-deadline
systemctl start --no-block execplan-deadline

# Containers must not reach the instance's credentials. The launch template's hop limit says so too.
iptables -N DOCKER-USER || true
iptables -I DOCKER-USER -i docker+ -d 169.254.169.254/32 -j DROP

# Docker cannot mount a path with a colon, and every PCI address has two. So the FPGAs'
# folders are gathered in one that the task mounts in place of the list of all devices.
for ((slot = 0; slot < FPGAS; slot++)); do
	if [ -n "$FPGA_IMAGE" ]; then
		fpga-load-local-image -S "$slot" -I "$FPGA_IMAGE"
	fi
	# Loading an image can change the device, so its address is read afterwards.
	address=$(fpga-describe-local-image -S "$slot" | awk '$1 == "AFIDEVICE" { print $5 }')
	[ -n "$address" ]
	for device in /sys/bus/pci/devices/"${address%.*}".*; do
		chmod a+rw "$device"/resource[0-9]*
		mkdir -p "/run/execplan/pci/${device##*/}"
		mount --bind "$device/" "/run/execplan/pci/${device##*/}"
	done
done

cat >>/etc/ecs/ecs.config <<CONFIG
ECS_CLUSTER=$CLUSTER
ECS_ENABLE_GPU_SUPPORT=$GPU
ECS_DISABLE_PRIVILEGED=true
ECS_ENABLE_AWSLOGS_EXECUTIONROLE_OVERRIDE=true
CONFIG
