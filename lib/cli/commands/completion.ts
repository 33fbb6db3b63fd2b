import { show } from '../../base/show.js';
import { type Command, UsageError } from '../command.js';

/** The hidden subcommand that the shell scripts run on Tab. See ../complete.ts. */
export const COMPLETE = '__complete';

export const SHELL_SCRIPTS = new Map([
  [
    'bash',
    // bash splits words at colons, which unique names and addresses contain, so the script splits the line itself.
    `_dbus_rx() {
  local line=\${COMP_LINE:0:COMP_POINT} words
  read -ra words <<<"$line"
  [[ $line == *' ' ]] && words+=('')
  mapfile -t COMPREPLY < <("$1" ${COMPLETE} "\${words[@]:1}" 2>/dev/null)
  [[ \${words[-1]} == *:* && $COMP_WORDBREAKS == *:* ]] && COMPREPLY=("\${COMPREPLY[@]#"\${words[-1]%:*}:"}")
  return 0
}
complete -o default -F _dbus_rx dbus-rx
`,
  ],
  [
    'zsh',
    `#compdef dbus-rx
_dbus-rx() {
  local -a found
  found=(\${(f)"$("$words[1]" ${COMPLETE} "\${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
  compadd -a found || _files
}
if [[ $funcstack[1] == _dbus-rx ]]; then _dbus-rx; else compdef _dbus-rx dbus-rx; fi
`,
  ],
]);

export const completion: Command = {
  summary: 'Print a script that makes a shell complete names, paths, interfaces and members',
  usage: ['SHELL'],
  details: 'Add "source <(dbus-rx completion bash)" to ~/.bashrc, or the same for zsh to ~/.zshrc after compinit.',
  examples: ['completion bash', 'completion zsh'],
  arity: [1, 1],
  run({ output }, [shell = '']) {
    const script = SHELL_SCRIPTS.get(shell);
    if (script === undefined) throw new UsageError(`expected bash or zsh, got ${show(shell)}`);
    return output.write(script);
  },
};
