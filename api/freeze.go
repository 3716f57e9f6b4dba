package api

func (s *server) freezeRoutes() {}
