name: conversion
description: Partitions a table that is in use, in two deployments
runtime: nodejs
