import { defineInterface, types } from '../../index.js';
import { at, NewSession, token, version } from './common-interfaces.js';

const launcherTypes = { application: 1, webapp: 2 } as const;

/** Asks for the user's name and picture. */
export const Account = defineInterface('org.freedesktop.portal.Account', {
  at,
  methods: { GetUserInformation: { in: ['s', types.vardict({ ...token, reason: 's' })], out: 'o' } },
  properties: { version },
});

/** Lets a program run without a window, or start at login. */
export const Background = defineInterface('org.freedesktop.portal.Background', {
  at,
  methods: {
    RequestBackground: {
      in: ['s', types.vardict({ ...token, reason: 's', autostart: 'b', commandline: 'as', 'dbus-activatable': 'b' })],
      out: 'o',
    },
    SetStatus: { in: [types.vardict({ message: 's' })] },
  },
  properties: { version },
});

/** Adds entries to the desktop's menu of applications. */
export const DynamicLauncher = defineInterface('org.freedesktop.portal.DynamicLauncher', {
  at,
  methods: {
    Install: { in: 'sssa{sv}' },
    PrepareInstall: {
      in: [
        's',
        's',
        'v',
        types.vardict({
          ...token,
          modal: 'b',
          launcher_type: types.enum('u', launcherTypes),
          target: 's',
          editable_name: 'b',
          editable_icon: 'b',
        }),
      ],
      out: 'o',
    },
    RequestInstallToken: { in: 'sva{sv}', out: 's' },
    Uninstall: { in: 'sa{sv}' },
    GetDesktopEntry: { in: 's', out: 's' },
    GetIcon: { in: 's', out: 'vsu' },
    Launch: { in: ['s', types.vardict({ activation_token: 's' })] },
  },
  properties: { SupportedLauncherTypes: types.flags('u', launcherTypes), version },
});

/** Opens a draft in the mail program. */
export const Email = defineInterface('org.freedesktop.portal.Email', {
  at,
  methods: {
    ComposeEmail: {
      in: [
        's',
        types.vardict({
          ...token,
          address: 's',
          addresses: 'as',
          cc: 'as',
          bcc: 'as',
          subject: 's',
          body: 's',
          attachment_fds: 'ah',
          activation_token: 's',
        }),
      ],
      out: 'o',
    },
  },
  properties: { version },
});

/** Inhibits logout, suspend or idling, and reports when the login session is ending. */
export const Inhibit = defineInterface('org.freedesktop.portal.Inhibit', {
  at,
  methods: {
    Inhibit: {
      in: [
        's',
        types.flags('u', { logout: 1, 'user-switch': 2, suspend: 4, idle: 8 }),
        types.vardict({ ...token, reason: 's' }),
      ],
      out: 'o',
    },
    CreateMonitor: { in: ['s', NewSession], out: 'o' },
    QueryEndResponse: { in: 'o' },
  },
  signals: {
    StateChanged: [
      'o',
      types.vardict({
        'screensaver-active': 'b',
        'session-state': types.enum('u', { running: 1, 'query-end': 2, ending: 3 }),
      }),
    ],
  },
  properties: { version },
});

/** Shows notifications. */
export const Notification = defineInterface('org.freedesktop.portal.Notification', {
  at,
  methods: {
    AddNotification: {
      in: [
        's',
        types.vardict({
          title: 's',
          body: 's',
          'markup-body': 's',
          icon: 'v',
          sound: 'v',
          priority: 's',
          'default-action': 's',
          'default-action-target': 'v',
          buttons: types.array(types.vardict({ label: 's', action: 's', target: 'v', purpose: 's' })),
          'display-hint': 'as',
          category: 's',
        }),
      ],
    },
    RemoveNotification: { in: 's' },
  },
  signals: { ActionInvoked: 'ssav' },
  properties: {
    SupportedOptions: { type: types.vardict({ category: 'as', 'button-purpose': 'as' }), optional: true },
    version,
  },
});

/** Retrieves a secret that belongs to the application, such as a key to encrypt its data with. */
export const Secret = defineInterface('org.freedesktop.portal.Secret', {
  at,
  methods: { RetrieveSecret: { in: ['h', types.vardict({ ...token, token: 's' })], out: 'o' } },
  properties: { version },
});

/** Reads the desktop's settings. `ReadOne` needs version 2. */
export const Settings = defineInterface('org.freedesktop.portal.Settings', {
  at,
  methods: { ReadAll: { in: 'as', out: 'a{sa{sv}}' }, Read: { in: 'ss', out: 'v' }, ReadOne: { in: 'ss', out: 'v' } },
  signals: { SettingChanged: 'ssv' },
  properties: { version },
});
