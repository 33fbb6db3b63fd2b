/* The sd-bus service that every library is measured against. Usage: counterpart ADDRESS */
#include <stdio.h>
#include <stdlib.h>
#include <systemd/sd-bus.h>

#define CHECK(call) check((call), #call)

static int check(int result, const char *what) {
  if (result < 0) {
    fprintf(stderr, "%s failed with %d\n", what, result);
    exit(1);
  }
  return result;
}

static int add(sd_bus_message *call, void *data, sd_bus_error *error) {
  int a, b;
  CHECK(sd_bus_message_read(call, "ii", &a, &b));
  return sd_bus_reply_method_return(call, "i", a + b);
}

/* Emits BlueZ's PropertiesChanged `count` times, then replies. */
static int flood(sd_bus_message *call, void *data, sd_bus_error *error) {
  sd_bus *bus = sd_bus_message_get_bus(call);
  unsigned count;
  CHECK(sd_bus_message_read(call, "u", &count));
  for (unsigned i = 0; i < count; i++) {
    CHECK(sd_bus_emit_signal(bus, "/org/bluez/hci0/dev_0", "org.freedesktop.DBus.Properties", "PropertiesChanged",
                             "sa{sv}as", "org.bluez.Device1", 3, "RSSI", "n", -(int)(i % 100), "Connected", "b", 1,
                             "ManufacturerData", "a{qv}", 1, 76, "ay", 8, 1, 2, 3, 4, 5, 6, 7, 8, 0));
    CHECK(sd_bus_flush(bus));
  }
  return sd_bus_reply_method_return(call, "");
}

static const sd_bus_vtable methods[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_METHOD("Add", "ii", "i", add, SD_BUS_VTABLE_UNPRIVILEGED),
    SD_BUS_METHOD("Flood", "u", "", flood, SD_BUS_VTABLE_UNPRIVILEGED),
    SD_BUS_VTABLE_END,
};

int main(int argc, char **argv) {
  sd_bus *bus;
  CHECK(sd_bus_new(&bus));
  CHECK(sd_bus_set_address(bus, argv[1]));
  CHECK(sd_bus_set_bus_client(bus, 1));
  CHECK(sd_bus_start(bus));
  CHECK(sd_bus_add_object_vtable(bus, NULL, "/bench", "org.example.Bench", methods, NULL));
  CHECK(sd_bus_request_name(bus, "org.example.Bench", 0));
  puts("ready");
  fflush(stdout);
  for (;;)
    if (CHECK(sd_bus_process(bus, NULL)) == 0) CHECK(sd_bus_wait(bus, UINT64_MAX));
}
