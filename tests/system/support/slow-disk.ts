/** A unit for a mount to wait for. The disk comes once the file /run/disk-ready exists. */
export const SLOW_DISK = `[Unit]
DefaultDependencies=no
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/bin/sh -c "until [ -e /run/disk-ready ]; do sleep 0.1; done"
`;
