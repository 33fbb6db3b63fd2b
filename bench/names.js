export const destination = 'org.example.Bench';
export const path = '/bench';
export const BENCH = 'org.example.Bench';
export const PROPERTIES = 'org.freedesktop.DBus.Properties';
export const DEVICE = 'org.bluez.Device1';
export const DATA = Buffer.of(1, 2, 3, 4, 5, 6, 7, 8);

export const devicePath = (index) => `/org/bluez/hci0/dev_${index}`;

export const ruleFor = (device) =>
  `type='signal',sender='${destination}',interface='${PROPERTIES}',member='PropertiesChanged',path='${device}'`;
