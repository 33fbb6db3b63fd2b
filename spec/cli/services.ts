import { BehaviorSubject } from 'rxjs';
import { DBusError, defineInterface } from '../../lib/index.js';
import { NAME, startServing } from '../rigs/serving.js';

/** Text that would clear a terminal, break a line and reverse what follows, and how the command must print it. */
export const CONTROLS = 'a\x1b[2J\x9b\nb\u202e';
export const ESCAPED = String.raw`a\u001b[2J\u009b\nb\u202e`;

const App = defineInterface('a.App', {
  methods: { Echo: { in: [{ name: 'big', type: 't' }, 'a{sv}'], out: 'ta{sv}' }, Fail: {}, Hang: {} },
  signals: { Ticked: 'i' },
  properties: { Level: { type: 'x', access: 'readwrite' }, Label: { type: 's', emits: 'const' } },
});

const Speaker = defineInterface('a.Speaker', {
  methods: { Echo: { in: 'su', out: 'su' }, Say: { in: 's', out: 's' }, Bytes: { in: 'u', out: 'ay' } },
  properties: {
    Name: { type: 's', access: 'readwrite' },
    Mode: { type: 'u', access: 'readwrite' },
    Label: { type: 'ay', optional: true },
  },
});

/** The arguments DEST, PATH and INTERFACE for each of the two objects. */
export const APP = [NAME, '/a/b', App.name];
export const SPEAKER = [NAME, '/room/speaker', Speaker.name];

/** Starts a bus with an object that has 64-bit values, control characters, and methods that fail or hang. */
export async function serveApp() {
  const rig = await startServing();
  const level = new BehaviorSubject(1n);
  const methods = {
    Echo: (big, dict) => [big, dict],
    Fail: () => Promise.reject(new DBusError('a.Bad', CONTROLS)),
    Hang: () => new Promise(() => {}),
  };
  rig.server.export(APP[1], App, { methods, properties: { Level: level, Label: CONTROLS } });
  return { ...rig, level };
}

/** Starts a bus with an object that has everyday types. */
export async function serveSpeaker() {
  const rig = await startServing();
  const [Name, Mode, Label] = ['old', 0, Buffer.from('Café\0')].map((value) => new BehaviorSubject(value));
  const methods = {
    Echo: (word, count) => [word, count],
    Say: (word) => word,
    Bytes: (size) => Buffer.alloc(size, 200),
  };
  rig.server.export(SPEAKER[1], Speaker, { methods, properties: { Name, Mode, Label } });
  return { ...rig, Name, Mode, Label };
}
