/* What the sd-bus counterpart and the sd-bus yardstick share. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-bus.h>

#define NAME "org.example.Bench"
#define PATH "/bench"
#define PROPERTIES "org.freedesktop.DBus.Properties"
#define DEVICE "org.bluez.Device1"
#define DEVICE_PREFIX "/org/bluez/hci0/dev_"

#define CHECK(call) check((call), #call)
#define ENSURE(condition) check((condition) ? 0 : -1, #condition)

static int check(int result, const char *what) {
  if (result < 0) {
    fprintf(stderr, "%s failed with %d\n", what, result);
    exit(1);
  }
  return result;
}

static sd_bus *open_bus(const char *address) {
  sd_bus *bus;
  CHECK(sd_bus_new(&bus));
  CHECK(sd_bus_set_address(bus, address));
  CHECK(sd_bus_set_bus_client(bus, 1));
  CHECK(sd_bus_set_trusted(bus, 1));
  CHECK(sd_bus_start(bus));
  return bus;
}

static void step(sd_bus *bus) {
  if (CHECK(sd_bus_process(bus, NULL)) == 0) CHECK(sd_bus_wait(bus, UINT64_MAX));
}

static int add(sd_bus_message *call, void *data, sd_bus_error *error) {
  int a, b;
  CHECK(sd_bus_message_read(call, "ii", &a, &b));
  return sd_bus_reply_method_return(call, "i", a + b);
}

/* Emits BlueZ's PropertiesChanged, with an RSSI that follows from `n`. */
static void emit_change(sd_bus *bus, const char *path, unsigned n) {
  CHECK(sd_bus_emit_signal(bus, path, PROPERTIES, "PropertiesChanged", "sa{sv}as", DEVICE, 3, "RSSI", "n",
                           -(int)(n % 100), "Connected", "b", 1, "ManufacturerData", "a{qv}", 1, 76, "ay", 8, 1, 2, 3,
                           4, 5, 6, 7, 8, 0));
}

/* Reads all of such a signal, and counts it in `*data` if it is the next one. */
static int count_change(sd_bus_message *signal, void *data, sd_bus_error *error) {
  unsigned *seen = data;
  const char *text;
  const void *bytes;
  size_t size;
  int16_t rssi;
  uint16_t company;
  int connected;
  CHECK(sd_bus_message_read(signal, "s", &text));
  CHECK(sd_bus_message_enter_container(signal, 'a', "{sv}"));
  CHECK(sd_bus_message_read(signal, "{sv}{sv}", &text, "n", &rssi, &text, "b", &connected));
  CHECK(sd_bus_message_enter_container(signal, 'e', "sv"));
  CHECK(sd_bus_message_read(signal, "s", &text));
  CHECK(sd_bus_message_enter_container(signal, 'v', "a{qv}"));
  CHECK(sd_bus_message_enter_container(signal, 'a', "{qv}"));
  CHECK(sd_bus_message_enter_container(signal, 'e', "qv"));
  CHECK(sd_bus_message_read(signal, "q", &company));
  CHECK(sd_bus_message_enter_container(signal, 'v', "ay"));
  CHECK(sd_bus_message_read_array(signal, 'y', &bytes, &size));
  if (-rssi == (int)(*seen % 100) && size == 8 && ((const char *)bytes)[7] == 8) ++*seen;
  return 0;
}

/* Calls Add on `destination` `count` times, with `in_flight` calls outstanding, and checks each sum. */
struct calls {
  const char *destination;
  unsigned count, sent, answered;
};

static int on_sum(sd_bus_message *reply, void *data, sd_bus_error *error);

static void call_next(sd_bus *bus, struct calls *calls) {
  CHECK(sd_bus_call_method_async(bus, NULL, calls->destination, PATH, NAME, "Add", on_sum, calls, "ii", calls->sent++, 1));
}

static int on_sum(sd_bus_message *reply, void *data, sd_bus_error *error) {
  struct calls *calls = data;
  int sum;
  CHECK(sd_bus_message_read(reply, "i", &sum));
  ENSURE(sum == (int)++calls->answered);
  if (calls->sent < calls->count) call_next(sd_bus_message_get_bus(reply), calls);
  return 0;
}

static void make_calls(sd_bus *bus, const char *destination, unsigned count, unsigned in_flight) {
  struct calls calls = {destination, count, 0, 0};
  while (calls.sent < in_flight) call_next(bus, &calls);
  while (calls.answered < count) step(bus);
}
