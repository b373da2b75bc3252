# Builds the sketch without the Arduino IDE: apt install arduino-core-avr (and avrdude, to upload).
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr
MCU ?= atmega328p
VARIANT ?= standard
F_CPU ?= 16000000
BUILD ?= ../../build/ad8232
PORT ?= /dev/ttyACM0

CORE = $(ARDUINO)/cores/arduino
FLAGS = -mmcu=$(MCU) -DF_CPU=$(F_CPU)UL -Os -ffunction-sections -fdata-sections \
	-I$(CORE) -I$(ARDUINO)/variants/$(VARIANT)
CXX_FLAGS = $(FLAGS) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
PARTS = ad8232 main abi HardwareSerial HardwareSerial0 Print hooks wiring wiring_analog wiring_digital

$(BUILD)/ad8232.hex: $(BUILD)/ad8232.elf
	avr-objcopy -O ihex -R .eeprom $< $@

$(BUILD)/ad8232.elf: $(PARTS:%=$(BUILD)/%.o)
	avr-gcc -mmcu=$(MCU) -Wl,--gc-sections $^ -o $@

$(BUILD)/ad8232.o: ad8232.ino | $(BUILD)
	avr-g++ $(CXX_FLAGS) -Wall -Wextra -Werror -include Arduino.h -x c++ -c $< -o $@

$(BUILD)/%.o: $(CORE)/%.cpp | $(BUILD)
	avr-g++ $(CXX_FLAGS) -c $< -o $@

$(BUILD)/%.o: $(CORE)/%.c | $(BUILD)
	avr-gcc $(FLAGS) -c $< -o $@

$(BUILD):
	mkdir -p $@

.PHONY: upload
upload: $(BUILD)/ad8232.hex
	avrdude -p $(MCU) -c arduino -P $(PORT) -U flash:w:$<:i
