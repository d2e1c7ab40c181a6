// A stand-in for the Arduino core's. A sketch includes it only so that LMIC finds it.
#pragma once
