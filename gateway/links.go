package gateway

func (g *gateway) links() feature { return feature{} }
