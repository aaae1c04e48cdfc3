# Runs once in a new test machine's files, before its first boot: accounts, keys and services.
set -euo pipefail

echo lab >/etc/hostname
echo '127.0.0.1 localhost lab' >/etc/hosts
: >/etc/fstab

groupadd vision
useradd -m -s /bin/bash -u 2000 -G sudo admin
useradd -m -s /bin/bash -u 2001 -G vision alice
useradd -m -s /bin/bash -u 2002 bob
echo 'admin ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/admin
mkdir ~admin/dist
mv /opt/lab/gflow ~admin/dist/gflow
chown -R admin: ~admin/dist

# Every account accepts root's key. It is kept outside /home, which some tests take away.
install -d -m 700 /root/.ssh
ssh-keygen -q -t ed25519 -N '' -f /root/.ssh/id_ed25519
install -m 644 /root/.ssh/id_ed25519.pub /etc/ssh/authorized_keys
echo 'AuthorizedKeysFile /etc/ssh/authorized_keys' >/etc/ssh/sshd_config.d/lab.conf
echo "127.0.0.1 $(</etc/ssh/ssh_host_ed25519_key.pub)" >/root/.ssh/known_hosts

cat >/etc/systemd/system/lab.service <<'UNIT'
[Unit]
Description=Commands from the tests

[Service]
ExecStart=python3 /opt/lab/command-server.py
User=root
KillMode=process
OOMPolicy=continue

[Install]
WantedBy=multi-user.target
UNIT

systemctl --quiet enable lab.service
systemctl --quiet mask timers.target getty.target console-getty.service e2scrub_reap.service
# It only prints errors where there is no AF_VSOCK.
mkdir -p /etc/systemd/system-generators
ln -s /dev/null /etc/systemd/system-generators/systemd-ssh-generator
# The tests that want these start them.
systemctl --quiet disable nfs-server nfs-blkmap nfs-client.target rpcbind.{service,socket} \
  systemd-oomd.{service,socket} docker.{service,socket} containerd.service \
  podman.{service,socket} podman-{auto-update,clean-transient,restart}.service
