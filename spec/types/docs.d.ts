// What the manual's samples take for granted.
declare const bus: import('dbus-rx').Bus;
declare const destination: string;
declare const path: string;
