# request.sh METHOD PATH <BODY: asks the daemon of a test machine, and prints the whole response.
set -euo pipefail
LC_ALL=C
body=$(cat)
exec 3<>/dev/tcp/127.0.0.1/59000
printf '%s\r\n' "$1 $2 HTTP/1.0" 'Host: localhost' 'Connection: close' \
  'Content-Type: application/json' "Content-Length: ${#body}" '' >&3
printf '%s' "$body" >&3
exec cat <&3
