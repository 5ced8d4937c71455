apiVersion: v2
name: swaywatch
description: Pointing error and fade causes of microwave dishes, from each radio's IMU and RSSI
type: application
version: 0.2.0
appVersion: "0.2.0"
keywords: [microwave, backhaul, kafka, monitoring]
annotations:
  licenses: Apache-2.0
