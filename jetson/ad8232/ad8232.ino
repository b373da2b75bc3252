// An AD8232 for ecg-edge, on an ATmega328P: an Uno, a Nano or a Pro Mini.
//
//   AD8232   3.3V   GND   OUTPUT   LO+   LO-
//   Arduino  3.3V   GND   A0       D10   D11
//
// A timer takes 250 samples a second. Each goes out as eight bytes, high byte first:
//
//   AD 82   01        counter   word   CRC-16/XMODEM of the first six bytes
//   sync    version             bit 15: lead-off, bit 14: 3.3 V reference, bits 0-9: the count
//
// While the electrodes are on a person, run everything on battery or through a USB isolator.

#include <avr/sleep.h>
#include <util/atomic.h>
#include <util/crc16.h>

const uint8_t SIGNAL_PIN = A0;
const uint8_t LEAD_OFF_PLUS_PIN = 10;
const uint8_t LEAD_OFF_MINUS_PIN = 11;

const uint16_t RATE = 250;
// An 8 MHz board runs at 3.3 V, and its clock cannot make 115200 baud closely enough.
const bool IS_3V3_BOARD = F_CPU <= 8000000UL;
const uint32_t BAUD = IS_3V3_BOARD ? 38400 : 115200;

const uint16_t LEAD_OFF = 0x8000;
const uint16_t REFERENCE_3V3 = 0x4000;

// The timer counts every sample, sent or not, so the host sees any that the loop missed.
volatile uint8_t counter;
volatile uint16_t reading;
volatile bool is_fresh;

ISR(TIMER1_COMPA_vect) {
  uint16_t flags = IS_3V3_BOARD ? REFERENCE_3V3 : 0;
  if (digitalRead(LEAD_OFF_PLUS_PIN) || digitalRead(LEAD_OFF_MINUS_PIN)) {
    flags |= LEAD_OFF;
  }
  reading = flags | analogRead(SIGNAL_PIN);
  counter++;
  is_fresh = true;
}

void setup() {
  // With the pull-ups, a loose lead-off wire reads as lead-off and not as chance.
  pinMode(LEAD_OFF_PLUS_PIN, INPUT_PULLUP);
  pinMode(LEAD_OFF_MINUS_PIN, INPUT_PULLUP);
  Serial.begin(BAUD);

  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    TCCR1B = 0;
    TCCR1A = 0;
    TCNT1 = 0;
    OCR1A = F_CPU / 8 / RATE - 1;
    TCCR1B = _BV(WGM12) | _BV(CS11);  // count to OCR1A at an eighth of the clock
    TIMSK1 = _BV(OCIE1A);
  }
}

void loop() {
  if (!is_fresh) {
    sleep_mode();  // until the next interrupt, which the millisecond clock brings at the latest
    return;
  }
  uint8_t frame[8] = {0xAD, 0x82, 0x01};
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    frame[3] = counter;
    frame[4] = highByte(reading);
    frame[5] = lowByte(reading);
    is_fresh = false;
  }
  uint16_t crc = 0;
  for (uint8_t i = 0; i < 6; i++) {
    crc = _crc_xmodem_update(crc, frame[i]);
  }
  frame[6] = highByte(crc);
  frame[7] = lowByte(crc);
  Serial.write(frame, sizeof frame);
}
