import { escapeXml, quoteForActivationFile, quoteForPolkit, quoteForSystemd } from './quote.js';

export interface PolkitAction {
  readonly id: string;
  /** What the password prompt says. */
  readonly message: string;
}

/** A service to install. */
export interface ServiceDescription {
  readonly name: string;
  readonly command: readonly string[];
  /** The user that a system service runs as. It is `undefined` for the session bus. */
  readonly user: string | undefined;
  readonly actions: readonly PolkitAction[];
}

const lines = (...all: (string | false)[]): string => `${all.filter((line) => line !== false).join('\n')}\n`;

function activationFile({ name, command, user }: ServiceDescription): string {
  return lines(
    '[D-BUS Service]',
    `Name=${name}`,
    `Exec=${command.map(quoteForActivationFile).join(' ')}`,
    user !== undefined && `User=${user}`,
    `SystemdService=${name}.service`,
  );
}

function systemdUnit({ name, command, user }: ServiceDescription): string {
  return lines(
    '[Unit]',
    `Description=${name}`,
    '',
    '[Service]',
    'Type=dbus',
    `BusName=${name}`,
    `ExecStart=${command.map(quoteForSystemd).join(' ')}`,
    user !== undefined && `User=${user}`,
    'Restart=on-failure',
    '# Only the main process gets SIGTERM, so a handler can still wait for a child during the shutdown.',
    'KillMode=mixed',
    '',
    '[Install]',
    `WantedBy=${user === undefined ? 'default' : 'multi-user'}.target`,
  );
}

function busPolicy(name: string, user: string): string {
  return lines(
    '<?xml version="1.0" encoding="UTF-8"?>',
    '<!DOCTYPE busconfig PUBLIC "-//freedesktop//DTD D-BUS Bus Configuration 1.0//EN"',
    '  "http://www.freedesktop.org/standards/dbus/1.0/busconfig.dtd">',
    '<busconfig>',
    `  <policy user="${user}">`,
    `    <allow own="${name}"/>`,
    '  </policy>',
    '  <!-- Every user may call the service, so the service itself must check what a caller may do. -->',
    '  <policy context="default">',
    `    <allow send_destination="${name}"/>`,
    '  </policy>',
    '</busconfig>',
  );
}

function polkitPolicy(actions: readonly PolkitAction[], user: string): string {
  const actionLines = ({ id, message }: PolkitAction): (string | false)[] => [
    `  <action id="${escapeXml(id)}">`,
    `    <description>${quoteForPolkit(id)}</description>`,
    `    <message>${quoteForPolkit(message)}</message>`,
    '    <defaults>',
    '      <allow_any>auth_admin</allow_any>',
    '      <allow_inactive>auth_admin</allow_inactive>',
    '      <allow_active>auth_admin_keep</allow_active>',
    '    </defaults>',
    // Only root and an action's owner may ask polkit about another user.
    user !== 'root' && `    <annotate key="org.freedesktop.policykit.owner">unix-user:${user}</annotate>`,
    '  </action>',
  ];
  return lines(
    '<?xml version="1.0" encoding="UTF-8"?>',
    '<!DOCTYPE policyconfig PUBLIC "-//freedesktop//DTD PolicyKit Policy Configuration 1.0//EN"',
    '  "http://www.freedesktop.org/standards/PolicyKit/1/policyconfig.dtd">',
    '<policyconfig>',
    ...actions.flatMap(actionLines),
    '</policyconfig>',
  );
}

/** Returns the text of each file that installs a service, by the file's absolute path. */
export function serviceFilesOf(service: ServiceDescription): Map<string, string> {
  const { name, user, actions } = service;
  const files = new Map<string, string>();
  files.set(
    `/usr/share/dbus-1/${user === undefined ? '' : 'system-'}services/${name}.service`,
    activationFile(service),
  );
  files.set(`/usr/lib/systemd/${user === undefined ? 'user' : 'system'}/${name}.service`, systemdUnit(service));
  if (user === undefined) return files;
  files.set(`/usr/share/dbus-1/system.d/${name}.conf`, busPolicy(name, user));
  if (actions.length > 0) files.set(`/usr/share/polkit-1/actions/${name}.policy`, polkitPolicy(actions, user));
  return files;
}
