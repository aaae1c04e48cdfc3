/** Completion scripts, written from a program's own flag definitions. */

import { Alias, type AnyCommand, type SHELLS } from "./command.ts";

interface Word {
  readonly text: string;
  readonly help: string;
}

interface Flag extends Word {
  readonly takesValue: boolean;
  readonly choices: readonly string[];
}

/** What can follow the subcommands in `path`, such as `gctl reserve list`. */
interface Place {
  readonly path: string;
  readonly flags: readonly Flag[];
  readonly words: readonly Word[];
  readonly takesFiles: boolean;
}

const oneLine = (text: string): string => text.replace(/ \(also .*|[;:] .*/s, "");

function places(command: AnyCommand, path: string, inherited: readonly Flag[]): Place[] {
  const own = command.options.filter((option) => !option.hidden || option instanceof Alias)
    .flatMap((option) =>
      [option.short, option.long].flatMap((text) =>
        text === undefined ? [] : {
          text,
          help: oneLine((option instanceof Alias ? option.target : option).description),
          takesValue: option.required,
          choices: option.argChoices ?? [],
        }
      )
    );
  const flags = [
    ...own,
    ...inherited.filter((flag) => !own.some(({ text }) => text === flag.text)),
  ];
  const choices = command.registeredArguments.flatMap((argument) => argument.argChoices ?? []);
  const words = [
    ...command.commands.flatMap((sub) =>
      [sub.name(), ...sub.aliases().filter((alias) => alias.length > 1)]
        .map((text) => ({ text, help: oneLine(sub.description()) }))
    ),
    ...choices.map((text) => ({ text, help: "" })),
  ];
  const takesFiles = command.registeredArguments.some((argument) => argument.name() === "command");
  const passedOn = takesFiles ? flags.filter(({ text }) => text === "--help") : flags;
  return [
    { path, flags, words, takesFiles },
    ...command.commands.flatMap((sub) =>
      [sub.name(), ...sub.aliases()].flatMap((name) => places(sub, `${path} ${name}`, passedOn))
    ),
  ];
}

const texts = (words: readonly Word[]): string => words.map(({ text }) => text).join(" ");
const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;
const subPaths = (all: Place[]): string[] => all.slice(1).map(({ path }) => quoted(path));

/** The `case` arms for a flag's value: its choices, or else file names. */
function valueArms(all: Place[], offer: (choices: string) => string, files: string): string[] {
  return all.flatMap(({ path, flags }) => {
    const arm = (some: readonly Flag[], action: string): string =>
      `    ${some.map(({ text }) => quoted(`${path} ${text}`)).join("|")}) ${action}; return ;;`;
    const free = flags.filter((flag) => flag.takesValue && flag.choices.length === 0);
    return [
      ...flags.filter((flag) => flag.choices.length > 0)
        .map((flag) => arm([flag], offer(flag.choices.join(" ")))),
      ...(free.length > 0 ? [arm(free, files)] : []),
    ];
  });
}

function bash(name: string, all: Place[]): string[] {
  const offer = (words: string): string => `COMPREPLY=($(compgen -W "${words}" -- "$current"))`;
  return [
    `_${name}() {`,
    `  local place=${name} current=\${COMP_WORDS[COMP_CWORD]} word flags words`,
    `  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do`,
    `    case "$place $word" in ${subPaths(all).join("|")}) place+=" $word" ;; esac`,
    "  done",
    `  case "$place \${COMP_WORDS[COMP_CWORD-1]}" in`,
    ...valueArms(all, offer, "COMPREPLY=()"),
    "  esac",
    "  case $place in",
    ...all.map(({ path, flags, words, takesFiles }) =>
      `    ${quoted(path)}) flags='${texts(flags)}' words='${takesFiles ? "" : texts(words)}' ;;`
    ),
    "  esac",
    "  [[ $current == -* ]] && words=$flags",
    `  ${offer("$words")}`,
    "}",
    `complete -o default -F _${name} ${name}`,
  ];
}

function zsh(name: string, all: Place[]): string[] {
  const described = (words: readonly Word[]): string =>
    words.map(({ text, help }) => quoted(`${text}:${help}`)).join(" ");
  return [
    `#compdef ${name}`,
    `_${name}() {`,
    `  local place=${name} word`,
    "  local -a flags commands",
    "  for word in ${words[2,CURRENT-1]}; do",
    `    case "$place $word" in ${subPaths(all).join("|")}) place+=" $word" ;; esac`,
    "  done",
    `  case "$place \${words[CURRENT-1]}" in`,
    ...valueArms(all, (choices) => `compadd ${choices}`, "_files"),
    "  esac",
    "  case $place in",
    ...all.map(({ path, flags, words, takesFiles }) =>
      `    ${quoted(path)}) flags=(${described(flags)}) commands=(${
        takesFiles ? "" : described(words)
      }) ;;`
    ),
    "  esac",
    "  if [[ $PREFIX == -* ]]; then _describe flag flags",
    "  else _describe command commands || _files",
    "  fi",
    "}",
    `if [[ $funcstack[1] == _${name} ]]; then _${name} "$@"; else compdef _${name} ${name}; fi`,
  ];
}

function fish(name: string, all: Place[]): string[] {
  return [
    `function __${name}_at`,
    `    set -l place ${name}`,
    "    for word in (commandline -opc)[2..-1]",
    `        contains -- "$place $word" ${subPaths(all).join(" ")}; and set place "$place $word"`,
    "    end",
    '    test "$place" = "$argv"',
    "end",
    ...all.flatMap(({ path, flags, words, takesFiles }) => {
      const start = `complete -c ${name} -n ${quoted(`__${name}_at ${path}`)}`;
      const value = ({ takesValue, choices }: Flag): string =>
        choices.length > 0 ? ` -x -a '${choices.join(" ")}'` : takesValue ? " -r" : "";
      return [
        ...(takesFiles ? [] : [`${start} -f`]),
        ...words.map(({ text, help }) => `${start} -a ${text} -d ${quoted(help)}`),
        ...flags.map((flag) => {
          const spelling = flag.text.replace(/^--?/, (dashes) => dashes === "-" ? "-s " : "-l ");
          return `${start} ${spelling}${value(flag)} -d ${quoted(flag.help)}`;
        }),
      ];
    }),
  ];
}

const everything = ({ flags, words }: Place): string[] =>
  [...words, ...flags].map(({ text }) => quoted(text));

/** For each flag that has choices: its place and name, and those choices. */
function flagChoices(all: readonly Place[]): [string, string[]][] {
  return all.flatMap(({ path, flags }) =>
    flags.filter(({ choices }) => choices.length > 0)
      .map((
        { text, choices },
      ): [string, string[]] => [quoted(`${path} ${text}`), choices.map(quoted)])
  );
}

const placesWithFiles = (all: readonly Place[]): string[] =>
  all.filter(({ takesFiles }) => takesFiles).map(({ path }) => quoted(path));

function elvish(name: string, all: Place[]): string[] {
  const values = flagChoices(all).map(([key, list]) => `&${key}=[${list.join(" ")}]`);
  return [
    `set edit:completion:arg-completer[${name}] = {|@words|`,
    "  use str",
    "  var places = [",
    ...all.map((place) => `    &${quoted(place.path)}=[${everything(place).join(" ")}]`),
    "  ]",
    `  var values = [&''=[] ${values.join(" ")}]`,
    `  var with-files = [${placesWithFiles(all).join(" ")}]`,
    `  var place = ${name}`,
    "  for word $words[1..-1] {",
    "    if (has-key $places $place' '$word) { set place = $place' '$word }",
    "  }",
    "  var flag = $place' '$words[-2]",
    "  if (has-key $values $flag) {",
    "    all $values[$flag]",
    "  } elif (and (has-value $with-files $place) (not (str:has-prefix $words[-1] -))) {",
    "    edit:complete-filename $words[-1]",
    "  } else {",
    "    all $places[$place]",
    "  }",
    "}",
  ];
}

/** Where this offers nothing, PowerShell offers file names. */
function powershell(name: string, all: Place[]): string[] {
  return [
    `Register-ArgumentCompleter -Native -CommandName ${name} -ScriptBlock {`,
    "  param($current, $line, $position)",
    "  # A plain @{} would take -p and -P for one key.",
    "  $offers = [hashtable]::new()",
    ...all.map((place) => `  $offers[${quoted(place.path)}] = @(${everything(place).join(", ")})`),
    ...flagChoices(all).map(([key, list]) => `  $offers[${key}] = @(${list.join(", ")})`),
    `  $key = $place = '${name}'`,
    "  $before = $line.CommandElements | Where-Object { $_.Extent.EndOffset -lt $position }",
    "  foreach ($word in $before | Select-Object -Skip 1 | ForEach-Object { $_.Extent.Text }) {",
    '    $key = "$place $word"',
    "    if (!$offers.ContainsKey($key)) { $key = $place }",
    "    elseif (!$word.StartsWith('-')) { $place = $key }",
    "  }",
    `  $withFiles = @(${placesWithFiles(all).join(", ")})`,
    "  if ($withFiles -ccontains $key -and !$current.StartsWith('-')) { return }",
    "  $offers[$key] | Where-Object { $_.StartsWith($current) }",
    "}",
  ];
}

export function completionScript(program: AnyCommand, shell: typeof SHELLS[number]): string {
  const help = { text: "--help", help: "print the help", takesValue: false, choices: [] };
  const all = places(program, program.name(), [help]);
  return `${{ bash, zsh, fish, elvish, powershell }[shell](program.name(), all).join("\n")}\n`;
}
